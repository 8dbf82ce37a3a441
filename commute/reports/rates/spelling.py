"""Rates, ranges and modes, as people write them in a book or on the command line."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from commute.basis.frequency import CONTINUOUS, checked_frequency
from commute.basis.interest import DECIMALS
from commute.errors import InputError, suggestion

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
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def must(rule: str, value: object, hint: str = "") -> InputError:
    """The error for a value. Whoever knows its name puts that in front."""
    return InputError(f"must be {rule}, but it is {shown(value)}. {hint.strip()}".strip())


def real(value: object, low: float = 0, high: float = 1e15) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise must("a number", value, "Write it with no quotes." * isinstance(value, str))
    if value < low or not value <= high:
        raise must(f"from {low:,g} to {high:,.0f}", value)
    return float(value)


def whole(value: object, low: int, high: int) -> int:
    if not (number := real(value, -math.inf, math.inf) if _fits(value) else math.nan).is_integer():
        raise must(f"a whole number from {low} to {high}", value)
    if not low <= number <= high:
        raise must(f"from {low} to {high}", value)
    return int(number)


def _fits(value: object) -> bool:
    return not isinstance(value, int) or abs(value) < 10**30


def share(value: object, low: float = 0, high: float = 1) -> float:
    """A decimal, or text with a per cent or per mille sign.

    >>> share("4%"), share("2,5 %"), share(0.04)
    (0.04, 0.025, 0.04)
    """
    number = value
    if isinstance(value, str):
        # "1,250%" might be either of two numbers; "2,5%" is plain.
        text = re.sub(r"(?<=\d),(?=\d\d?\s*[%‰])", ".", value.strip().replace("−", "-"))
        if not (found := re.fullmatch(rf"({_NUMBER})\s*([%‰]?)", text)):
            raise must('a decimal or a percentage, as in 0.04 or "4%"', value)
        number = float(Decimal(found[1]) / _UNITS[found[2]])
    if not _fits(number) or not low <= (number := real(number, -math.inf, math.inf)) <= high:
        raise must(f"from {percent(low)} to {percent(high)}", value, DECIMALS)
    return number


def yearly_rate(value: object) -> float:
    return share(value, -0.99, 1)


def percent(value: float) -> str:
    return f"{100 * value:.10g}%"


def items(value: object) -> list[object]:
    """The parts of a list, or of text with commas; anything else is a list of one."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        return [value]
    if isinstance(value, range) and value[10_000:]:
        raise must("a list of at most 10,000 values", value)
    if not (found := list(value)):
        raise must("a list with something in it", "[]")
    return found


def whole_numbers(value: object, low: int = 0, high: int = 200) -> tuple[int, ...]:
    """Numbers and ranges, in the order given. A range includes both ends.

    >>> whole_numbers("18, 20-22, 30-40/5")
    (18, 20, 21, 22, 30, 35, 40)
    """
    found: list[int] = []
    for item in items(value):
        found += _range(item, low, high) if isinstance(item, str) else [whole(item, low, high)]
    return tuple(dict.fromkeys(found))


def _range(text: str, low: int, high: int) -> range:
    found = _RANGE.fullmatch(re.sub("[–—−]", "-", " ".join(text.lower().split())))
    if not found:
        raise must('whole numbers or ranges, as in "20-65" or "20-60/5, 65"', text)
    first, last = (whole(int(end), low, high) for end in (found[1], found[2] or found[1]))
    step = int(found[3] or 1)
    if last < first or not step or (last - first) % step:
        raise must("a range that rises to its end in whole steps", text)
    return range(first, last + 1, step)


def frequency(value: object) -> float:
    """Payments a year, from a number or a word such as "monthly"."""
    if not isinstance(value, str):
        return CONTINUOUS if value == CONTINUOUS else whole(value, 1, 100_000)
    word = value.strip().lower()
    if re.fullmatch(r"\d{1,6}", word):
        return checked_frequency("frequency", whole(int(word), 1, 100_000))
    if word not in MODES | _OTHER_MODES:
        raise must(f"payments a year, or one of {', '.join(MODES)}", value, suggestion(word, MODES))
    return (MODES | _OTHER_MODES)[word]


def mode_name(payments: float) -> str:
    return next((name for name, m in MODES.items() if m == payments), f"{payments:g} a year")


def one_of(value: object, known: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in known:
        names = ", ".join(f'"{name}"' for name in known)
        raise must(f"one of {names}", value, suggestion(shown(value).strip('"'), known))
    return value
