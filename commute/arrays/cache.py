"""A store of results that holds a bounded number of bytes."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, Protocol, TypeVar


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Sized)

# Counted for each entry beside its arrays, so that many tiny entries fill the cache too.
ENTRY_BYTES = 2_000


class Cache:
    """Keeps the most recently used results. Safe in threads; pickles as an empty cache."""

    def __init__(self, capacity: int = 32 * 2**20) -> None:
        self._capacity = capacity
        self._held = 0
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = Lock()

    def find(self, key: Hashable) -> Any:
        """The result stored under `key`, or None."""
        with self._lock:
            found = self._entries.get(key)
            if found is not None:
                self._entries.move_to_end(key)
            return found

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """The result stored under `key`, built now if it is not there."""
        found: T | None = self.find(key)
        if found is not None:
            return found
        # Built outside the lock: two threads may both build it, but neither waits.
        built = build()
        with self._lock:
            if key not in self._entries:
                self._entries[key] = built
                self._held += built.nbytes + ENTRY_BYTES
            while self._held > self._capacity:
                self._held -= self._entries.popitem(last=False)[1].nbytes + ENTRY_BYTES
        return built

    def __reduce__(self) -> tuple[type[Cache], tuple[int]]:
        return Cache, (self._capacity,)
