"""The optional packages, and the one message for when they are missing."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

from commute.errors import CommuteError

PACKAGES = {"soa": "pymort", "arrow": "pyarrow", "plot": "matplotlib"}


class MissingExtraError(CommuteError, ImportError):
    """Something needs an optional package that is not installed."""


def find_extra(extra: str) -> Path | None:
    """The folder of an extra's package if it is installed, found without importing it."""
    spec = find_spec(PACKAGES[extra])
    return Path(spec.origin).parent if spec and spec.origin else None


def require_extra(extra: str, purpose: str) -> Path:
    """The folder of an extra's package, or an error saying that `purpose` needs it."""
    folder = find_extra(extra)
    if folder is None:
        package = PACKAGES[extra]
        raise MissingExtraError(
            f'{purpose} needs {package}, which is not installed. Run pip install ".[{extra}]" '
            f"in a clone of commute, or pip install {package}."
        )
    return folder
