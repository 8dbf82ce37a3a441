"""Rates, ranges and modes, as people write them in a book or on the command line."""

from __future__ import annotations

import math
import numbers
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal

from commute.basis.frequency import CONTINUOUS, HIGHEST_FREQUENCY
from commute.basis.interest import DECIMALS
from commute.errors import InputError, suggestion
from commute.mortality.lives import HIGHEST_RATING

MODES = {"annual": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12, "continuous": CONTINUOUS}
_OTHER_MODES = {"yearly": 1, "semiannual": 2, "semi-annual": 2}
_UNITS = {"": 1, "%": 100, "‰": 1000}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_RANGE = re.compile(r"([+-]?\d{1,4})(?: ?(?:-|\.\.|to) ?([+-]?\d{1,4})(?: ?(?:/|by) ?(\d{1,4}))?)?")


def shown(value: object) -> str:
    """A value for a message, as it is spelt in a book."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    spelt = f'"{value}"' if isinstance(value, str) else reprlib.repr(value)
    if not isinstance(value, str | list | dict):
        spelt = str(value)
    return spelt if len(spelt) <= 60 else f"{spelt[:57]}..."


def must(rule: str, value: object, hint: str = "") -> InputError:
    """The error for a value. Whoever knows its name puts that in front."""
    return InputError(f"must be {rule}, but it is {shown(value)}. {hint.strip()}".strip())


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        is_quoted = isinstance(value, str) and re.fullmatch(_NUMBER, value)
        raise must("a number", value, "Write it with no quotes." if is_quoted else "")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def real(value: object, low: float = 0, high: float = 1e15) -> float:
    if not low <= (number := _number(value)) <= high:
        raise must(f"from {low:,g} to {high:,.0f}", value)
    return number


def whole(value: object, low: int, high: int) -> int:
    if not (number := _number(value)).is_integer() or not low <= number <= high:
        raise must(f"a whole number from {low} to {high}", value)
    return int(number)


def text(value: object, longest: int = 200) -> str:
    if not isinstance(value, str) or not 0 < len(value.strip()) <= longest:
        raise must(f"text in quotes, of 1 to {longest:,} characters", value)
    return value.strip()


def name(value: object) -> str:
    """Text on one line."""
    return " ".join(re.sub(r"[\x00-\x1f]", " ", text(value)).split()) or text("")


def switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise must("true or false", value)
    return value


def share(value: object, low: float = 0, high: float = 1, hint: str = DECIMALS) -> float:
    """A decimal, or text with a per cent or per mille sign.

    >>> share("4%"), share("2,5 %"), share(0.04)
    (0.04, 0.025, 0.04)
    """
    number = value
    if isinstance(value, str):
        # "1,250%" might be either of two numbers; "2,5%" is plain.
        typed = re.sub(r"(?<=\d),(?=\d\d?\s*[%‰])", ".", value.strip().replace("−", "-"))
        if not (found := re.fullmatch(rf"({_NUMBER})\s*([%‰]?)", typed)):
            raise must('a decimal or a percentage, as in 0.04 or "4%"', value)
        number = float(Decimal(found[1]) / _UNITS[found[2]])
    if not low <= (decimal := _number(number)) <= high:
        spell = percent if hint == DECIMALS else "{:,g}".format
        raise must(f"from {spell(low)} to {spell(high)}", value, hint)
    return decimal


def yearly_rate(value: object) -> float:
    return share(value, -0.99, 1)


def rating(value: object) -> float:
    if is_signed(value):
        raise must("written with no sign", value, SIGNED_RATING)
    # 150 is surely 150%, and so is 100, though the library would take that.
    return share(value, 0, HIGHEST_RATING if "%" in str(value)[-1:] else 20)


def percent(value: float) -> str:
    return f"{100 * value:.10g}%"


def items(value: object) -> list[object]:
    """The parts of a list, or of text with commas; anything else is a list of one."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if (
        isinstance(value, Mapping)
        or not isinstance(value, Iterable)
        or getattr(value, "ndim", 1) == 0
    ):
        return [value]
    if isinstance(value, range) and value[10_000:]:
        raise must("a list of at most 10,000 values", value)
    if not (found := list(value)):
        raise must("a list with something in it", [])
    return found


def whole_numbers(value: object, low: int = 0, high: int = 200) -> tuple[int, ...]:
    """Numbers and ranges, in the order given. A range includes both ends.

    >>> whole_numbers("18, 20-22, 30-40/5")
    (18, 20, 21, 22, 30, 35, 40)
    """
    found: dict[int, None] = {}
    for item in items(value):
        for part in items(item) if isinstance(item, str) else [item]:
            listed = _range(part, low, high) if isinstance(part, str) else [whole(part, low, high)]
            found |= dict.fromkeys(listed)
    return tuple(found)


def _range(item: str, low: int, high: int) -> range:
    found = _RANGE.fullmatch(re.sub("[–—−]", "-", " ".join(item.lower().split())))
    if not found:
        raise must('whole numbers or ranges, as in "20-65" or "20-60/5, 65"', item)
    first, last = (whole(int(end), low, high) for end in (found[1], found[2] or found[1]))
    step = int(found[3] or 1)
    if last < first or not step or (last - first) % step:
        raise must("a range that rises to its end in whole steps", item)
    return range(first, last + 1, step)


def frequency(value: object) -> float:
    """Payments a year, from a number or a word such as "monthly"."""
    if not isinstance(value, str):
        return CONTINUOUS if _number(value) == CONTINUOUS else whole(value, 1, HIGHEST_FREQUENCY)
    word = value.strip().lower()
    if re.fullmatch(r"\d{1,6}", word):
        return whole(int(word), 1, HIGHEST_FREQUENCY)
    if word not in MODES | _OTHER_MODES:
        raise must(f"payments a year, or one of {', '.join(MODES)}", value, suggestion(word, MODES))
    return (MODES | _OTHER_MODES)[word]


def mode_name(payments: float) -> str:
    return next((word for word, m in MODES.items() if m == payments), f"{payments:g} a year")


def one_of(value: object, known: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in known:
        names = ", ".join(f'"{word}"' for word in known)
        raise must(f"one of {names}", value, suggestion(shown(value).strip('"'), known))
    return value


def among(*known: str) -> Callable[[object], str]:
    return lambda value: one_of(value, known)


SIGNED_RATING = "It is the whole multiple of q: for an extra of 50%, write 150% or 1.5."


def is_signed(cell: object) -> bool:
    return isinstance(cell, str) and bool(re.match(r"['\s]*[-+−–＋]", cell))
