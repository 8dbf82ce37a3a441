"""One parser for each kind of value that a user types, in a flag, a rate book or a policy file."""

from __future__ import annotations

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from math import inf
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.basis.frequency import CONTINUOUS, HIGHEST_FREQUENCY, MID_YEAR
from commute.basis.interest import DECIMALS
from commute.basis.patterns import NAMED, Arithmetic, ByYear, Geometric, Pattern, as_pattern
from commute.contracts.products import SINGLE, Period
from commute.errors import InputError, Mention, suggestion
from commute.mortality.lives import HIGHEST_RATING
from commute.parsing.numbers import Mark, is_number, parse_number
from commute.parsing.sexes import read_smoker

CURRENCIES = r"(?:[A-Z]{0,2}[$€£¥₹₩]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|NOK|DKK|PLN|ZAR)"
MARKS: tuple[Mark, Mark] = (".", ",")
MODES = {"annual": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12, "continuous": CONTINUOUS}

_CURRENCY = re.compile(rf"^{CURRENCIES}\s*|\s*{CURRENCIES}$")
_SHARE_SIGN = re.compile("[%‰％]")
# A life table may flag a figure with a letter or a star. Here "6 d" or "10*" is more likely a unit.
_FLAGGED = re.compile(r"[A-Za-z*†‡\]⁰¹²³⁴⁵⁶⁷⁸⁹]\)?$")
_UNDERSCORED = re.compile(r"\d+(?:_\d{2,3})*_\d{3}(?:\.\d+)?")
_RANGE = re.compile(r"([+-]?\d{1,4})(?: ?(?:-|\.\.|to) ?([+-]?\d{1,4})(?: ?(?:/|by) ?(\d{1,4}))?)?")
_TO_AGE = re.compile(r"to[ -]?(?:age )?(\d{1,4})")
_GROWING = re.compile(r"(geometric|arithmetic) *[(: ] *([^()]+?) *\)?")


@dataclass(frozen=True)
class Notation:
    """Where a value was typed, and what is known of how numbers and dates are written there.

    A policy file is read more strictly than a flag or a book, as nobody looks at each of its cells.
    `in_doubt` says that a column seems to use another decimal mark than the rest of its file.
    """

    source: Literal["flag", "book", "file"]
    decimal: Mark | None = None
    in_doubt: bool = False
    date_order: str | None = None

    @property
    def is_strict(self) -> bool:
        return self.source == "file"


FLAG, BOOK, FILE = Notation("flag"), Notation("book"), Notation("file")


class BadValueError(InputError):
    """A parser's refusal. The parser does not know the value's name: `about` adds it."""

    def about(self, name: object) -> str:
        return f"{name} {self.marked}"


def must(rule: str, value: object, hint: str = "") -> BadValueError:
    hint = hint.strip()
    message = f"must be {rule}, but it is {shown(value)}. {hint}".strip()
    return BadValueError(message, rule=f"must be {rule}", hint=hint)


def shown(value: object) -> str:
    """A value for a message: short, on one line, and as it would be typed."""
    if value is None or (isinstance(value, str) and not value.strip()):
        return "blank"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    text = reprlib.repr(value) if isinstance(value, list | dict) else " ".join(str(value).split())
    text = "".join(letter if letter.isprintable() else "?" for letter in text[:61])
    text = text if len(text) <= 60 else f"{text[:57]}..."
    return f'"{text}"' if isinstance(value, str) else text


def plain(name: object) -> str:
    """A name with no case, spaces or punctuation. Full-width letters are the usual ones."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def without_currency(text: str) -> str:
    return _CURRENCY.sub("", text.strip())


def percent(value: float) -> str:
    return f"{100 * value:.10g}%"


def money(amount: float) -> str:
    return f"{amount:,.10f}".rstrip("0").rstrip(".")


def mode_name(payments: float) -> str:
    if payments == MID_YEAR:
        return "mid-year"
    return next((word for word, m in MODES.items() if m == payments), f"{payments:g} a year")


class Parser:
    """Turns what was typed into an argument, or raises BadValueError."""

    # What stands for the value in a command's help.
    placeholder: ClassVar[str] = "TEXT"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        raise NotImplementedError

    def show(self, value: Any) -> str:
        """The argument as a report states it."""
        return str(value)

    @property
    def is_money(self) -> bool:
        return False

    @property
    def examples(self) -> str:
        """A sentence for a command's help."""
        return ""


@dataclass(frozen=True)
class Number(Parser):
    """A number within a range, or one of some `words`, which are keyed as `plain` gives them.

    >>> Number()("1 234,5"), Number()("100_000")
    (1234.5, 100000.0)
    """

    low: float = 0
    high: float = 1e15
    whole: bool = False
    words: Mapping[str, Any] = field(default_factory=dict)
    hint: str = ""

    placeholder = "NUMBER"
    takes_shares: ClassVar[bool] = False

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        number = self.read(value, notation)
        if not isinstance(number, float) or number in self.words.values():
            return number
        if not self.low <= number <= self.high or (self.whole and not number.is_integer()):
            raise must(self.span, value, self.hint)
        return int(number) if self.whole else number

    def read(self, value: object, notation: Notation) -> Any:
        """The value whatever its range, which for a policy file is checked a column at a time."""
        if isinstance(value, Real | Decimal) and not isinstance(value, bool):
            return float(value) if not isinstance(value, int) or abs(value) < 1e300 else inf
        if isinstance(value, bool | np.bool_) and str(value).lower() in self.words:
            return self.words[str(value).lower()]
        if not isinstance(value, str):
            raise must("a number", value)
        word = value.strip() if value.strip() in ("∞", "-inf") else plain(value)
        return self.words[word] if word in self.words else self._digits(value, notation)

    def _digits(self, typed: str, notation: Notation) -> float:
        text = typed.strip()
        text = text.replace("_", "") if _UNDERSCORED.fullmatch(text) else text
        is_share = bool(_SHARE_SIGN.search(text))
        if _FLAGGED.search(text) or (is_share and not self.takes_shares):
            raise must(self.noun, typed)
        readings = {mark: n for mark in MARKS if (n := parse_number(text, mark)) is not None}
        if not readings:
            raise must(self.noun, typed)
        decimal = notation.decimal if notation.is_strict or "," in text else "."
        if len(set(readings.values())) > 1 and (decimal is None or notation.in_doubt):
            hint = "Write it with a decimal point, and with no thousands marks."
            if notation.is_strict:
                hint = f"Name the decimal mark, as in {Mention('decimal', ',')}."
            raise must(f"{self.noun} that can be read in only one way", typed, hint)
        if decimal in readings:
            return readings[decimal]
        # Among decimal points "10,0000" may be a slip for 100,000, but "2,5%" is plain anywhere.
        if notation.decimal and not is_share:
            raise must(f'a number with the decimal mark "{decimal}"', typed)
        return next(iter(readings.values()))

    def is_doubtful(self, values: Floats) -> Mask:
        """The numbers of a column that `read` must look at one by one."""
        return np.zeros(values.shape, bool)

    @property
    def noun(self) -> str:
        return "a whole number" if self.whole else "a number"

    @property
    def span(self) -> str:
        ends = (f"{end:,.0f}" if abs(end) >= 1e4 else f"{end:g}" for end in (self.low, self.high))
        return "a whole number " * self.whole + "from {} to {}".format(*ends)

    def show(self, value: Any) -> str:
        return f"{value:.10g}"


class Money(Number):
    """An amount, perhaps with a currency."""

    placeholder = "AMOUNT"

    @property
    def is_money(self) -> bool:
        return True

    def _digits(self, typed: str, notation: Notation) -> float:
        return super()._digits(without_currency(typed) or typed, notation)

    def show(self, value: Any) -> str:
        return money(value)


class Multiple(Number):
    """A number, or text with a per cent or per mille sign."""

    takes_shares = True

    def show(self, value: Any) -> str:
        return percent(value)


@dataclass(frozen=True)
class Share(Multiple):
    """A rate or a share.

    >>> Share()("4%"), Share()("2,5 %"), Share()(0.04)
    (0.04, 0.025, 0.04)
    """

    high: float = 1
    hint: str = DECIMALS

    placeholder = "RATE"

    @property
    def noun(self) -> str:
        return "a decimal or a percentage"

    @property
    def span(self) -> str:
        return f"from {percent(self.low)} to {percent(self.high)}"


YEARLY_RATE = Share(-0.99, 1)


@dataclass(frozen=True)
class InterestRate(Share):
    """In a policy file, a bare 0.75 or 1 is far more likely a percentage than a rate."""

    low: float = YEARLY_RATE.low
    highest_bare = 0.25

    def is_doubtful(self, values: Floats) -> Mask:
        return np.abs(values) > self.highest_bare

    def read(self, value: object, notation: Notation) -> Any:
        rate = super().read(value, notation)
        if notation.is_strict and self.is_doubtful(rate) and not _SHARE_SIGN.search(str(value)):
            high = f", or the text {percent(rate)} if that is meant" * (abs(rate) <= 1)
            rule = f"a decimal of at most {self.highest_bare}, or have a % sign"
            raise must(rule, value, f"Write {rate:g}%{high}: 0.05 is 5%.")
        return rate


@dataclass(frozen=True)
class Rating(Share):
    """A multiple of q. A bare 100 or 150 is surely a percentage, and is refused."""

    high: float = HIGHEST_RATING
    hint: str = "It is a multiple of q: write 1.5 or 150%, and 1 for a standard life."
    highest_bare = 20

    def is_doubtful(self, values: Floats) -> Mask:
        return (values <= 0) | (values > self.highest_bare)

    def read(self, value: object, notation: Notation) -> Any:
        # Underwriters write +50% for 1.5 q, which as a number would be 0.5 q.
        if isinstance(value, str) and re.match(r"['\s]*[-+−–＋]", value):
            hint = "It is the whole multiple of q: for an extra of 50%, write 150% or 1.5."
            raise must("written with no sign", value, hint)
        rating = super().read(value, notation)
        if notation.is_strict and self.is_doubtful(rating):
            raise must(f"above 0 and at most {self.highest_bare}", value, self.hint)
        if rating > self.highest_bare and not _SHARE_SIGN.search(str(value)):
            raise must(f"from 0 to {self.highest_bare}, or have a % sign", value, self.hint)
        return rating


_ENDLESS = dict.fromkeys(("inf", "infinity", "∞"), inf)
FOR_LIFE = dict.fromkeys(("life", "all", "forlife", "lifetime", "wholelife"), inf) | _ENDLESS


@dataclass(frozen=True)
class Years(Number):
    """A number of years; with `to_age`, also an age to run to, which gives a Period.

    >>> Years(words=FOR_LIFE)("Life"), str(Years(to_age=True)("to 65"))
    (inf, 'to age 65')
    """

    high: float = 10_000
    to_age: bool = False

    placeholder = "YEARS"

    def read(self, value: object, notation: Notation) -> Any:
        if self.to_age and (age := _TO_AGE.fullmatch(" ".join(str(value).lower().split()))):
            return Period(whole(age[1], 1, 200), is_age=True)
        return super().read(value, notation)

    @property
    def noun(self) -> str:
        usual = [f'"{word}"' for word in ("life", "single", "full") if word in self.words]
        others = ", ".join(usual + ['"to 65"'] * self.to_age)
        return f"{super().noun} of years" + f" (or {others})" * bool(others)

    @property
    def examples(self) -> str:
        return f"Give {self.noun}." if self.words or self.to_age else ""

    def show(self, value: Any) -> str:
        return str(value if isinstance(value, Period) else Period(value))


class PremiumTerm(Years):
    """Years of premiums, SINGLE, or None for the policy's own default."""

    def __init__(self) -> None:
        single = dict.fromkeys(("single", "singlepremium", "singlepay"), SINGLE)
        words = {**FOR_LIFE, **single, "full": None}
        super().__init__(words=words, to_age=True)

    def show(self, value: Any) -> str:
        return "full" if value is None else "single" if value == SINGLE else super().show(value)

    def is_doubtful(self, values: Floats) -> Mask:
        return np.asarray(values == 0)

    def read(self, value: object, notation: Notation) -> Any:
        if (years := super().read(value, notation)) == 0:
            hint = 'Write "single" for one premium, or leave it out for the usual term.'
            raise must("1 or more, or a fraction above 0", value, hint)
        return years


class Frequency(Parser):
    """Payments a year, from a number or a word such as "monthly"."""

    placeholder = "MODE"
    _words = {plain(word): payments for word, payments in MODES.items()} | _ENDLESS
    _words |= {"annually": 1, "yearly": 1, "semiannual": 2, "semiannually": 2}
    _number = Number(1, HIGHEST_FREQUENCY, whole=True, words=_words)

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        try:
            payments = self._number(value, FILE)
        except BadValueError:
            rule = f"payments a year, or one of {', '.join(MODES)}"
            raise must(rule, value, suggestion(shown(value).strip('"'), MODES)) from None
        return payments if payments == CONTINUOUS else int(payments)

    def show(self, value: Any) -> str:
        return mode_name(value)

    @property
    def examples(self) -> str:
        return "As in 12, monthly or continuous."


class BenefitFrequency(Frequency):
    """The same, or "mid-year" for a death benefit."""

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if value is MID_YEAR or plain(str(value)) in ("midyear", "middleofyear", "mid"):
            return MID_YEAR
        return super().__call__(value, notation)

    @property
    def examples(self) -> str:
        return "As in 12, monthly or continuous; for a death benefit, also mid-year."


class OneOf(Parser):
    """One of a few words, in any case and spacing. `aliases` are other words for them."""

    placeholder = "WORD"

    def __init__(self, *words: str, **aliases: str) -> None:
        self.words = words
        spellings = {word: word for word in words} | aliases
        self._meanings = {plain(typed) or typed: word for typed, word in spellings.items()}

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if isinstance(value, str) and (word := self._meanings.get(plain(value) or value.strip())):
            return word
        listed = ", ".join(f'"{word}"' for word in self.words)
        raise must(f"one of {listed}", value, suggestion(shown(value).strip('"'), self.words))

    def show(self, value: Any) -> str:
        return str(value).replace("_", " ")

    @property
    def examples(self) -> str:
        return "One of " + ", ".join(f"`{word}`" for word in self.words) + "."


class Switch(Parser):
    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if (word := str(value).strip().lower()) not in ("true", "yes", "1", "false", "no", "0"):
            raise must("true or false", value)
        return word in ("true", "yes", "1")

    def show(self, value: Any) -> str:
        return "yes" if value else "no"


class Smoker(Parser):
    placeholder = "STATUS"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if (smokes := read_smoker(value)) is None:
            raise must('"smoker" or "nonsmoker"', value)
        return smokes

    def show(self, value: Any) -> str:
        return "smoker" if value else "nonsmoker"


@dataclass(frozen=True)
class Text(Parser):
    longest: int = 200

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if not isinstance(value, str) or not 0 < len(value.strip()) <= self.longest:
            raise must(f"text, of 1 to {self.longest:,} characters", value)
        return value.strip() if notation.source == "book" else value


class Name(Text):
    """Text on one line."""

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        line = " ".join(re.sub(r"[\x00-\x1f]", " ", super().__call__(value)).split())
        return super().__call__(line)


@dataclass(frozen=True)
class Label(Text):
    """Text or a whole number. A flag has only text, which with `counts` may stand for a number."""

    counts: bool = False

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if type(value) is int and abs(value) < 10**9:
            return value
        text = super().__call__(value, notation)
        return int(text) if self.counts and text.isdecimal() else text


class TableSource(Parser):
    """The name or path of a table; with `or_rate`, also a flat rate such as "1%"."""

    placeholder = "TABLE"

    def __init__(self, or_rate: bool = False) -> None:
        self.or_rate = or_rate

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if self.or_rate and not (isinstance(value, str) and value.strip()[-1:] not in "%‰"):
            return YEARLY_RATE(value, notation)
        return Text(1000)(value, notation)


@dataclass(frozen=True)
class Several(Parser):
    """A list, or text with commas."""

    each: Parser

    placeholder = "LIST"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        return [self.each(item, notation) for item in items(value)]

    @property
    def examples(self) -> str:
        return self.each.examples


@dataclass(frozen=True)
class WholeNumbers(Parser):
    """Numbers and ranges, in the order given. A range includes both ends.

    >>> WholeNumbers()("18, 20-22, 30-40/5")
    (18, 20, 21, 22, 30, 35, 40)
    """

    low: int = 0
    high: int = 200

    placeholder = "RANGES"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        parts = (part for item in items(value) for part in _split(item))
        return tuple(dict.fromkeys(number for part in parts for number in self._range(part)))

    def _range(self, item: object) -> Iterable[int]:
        if not isinstance(item, str):
            return [whole(item, self.low, self.high)]
        found = _RANGE.fullmatch(re.sub("[–—−]", "-", " ".join(item.lower().split())))
        if not found:
            raise must('whole numbers or ranges, as in "20-65" or "20-60/5, 65"', item)
        ends = (found[1], found[2] or found[1])
        first, last = (whole(int(end), self.low, self.high) for end in ends)
        step = int(found[3] or 1)
        if last < first or not step or (last - first) % step:
            raise must("a range that rises to its end in whole steps", item)
        return range(first, last + 1, step)


def _split(item: object) -> list[object]:
    return items(item) if isinstance(item, str) else [item]


def whole(value: object, low: int, high: int) -> int:
    return int(Number(low, high, whole=True)(value))


def is_list(value: object) -> bool:
    is_iterable = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return is_iterable and getattr(value, "ndim", 1) > 0


def items(value: Any) -> list[object]:
    """The parts of a list, or of text with commas; anything else is a list of one."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    if isinstance(value, range) and value[10_000:]:
        raise must("a list of at most 10,000 values", value)
    if not (found := list(value) if is_list(value) else [value]):
        raise must("a list with something in it", [])
    return found


def _ambiguous_list(text: str) -> BadValueError:
    hint = 'Put a semicolon between years, and no thousands marks, as in "1500; 50" or "2.5%; 1%".'
    return must("written so that it can be read in only one way", text, hint)


def _by_year(typed: str) -> list[str]:
    """The amounts in a text. A comma may part them, or be a decimal or thousands mark.

    >>> [_by_year(text) for text in ("50%,5%", "2,5%", "0,5 1", "[1,2]")]
    [['50%', '5%'], ['2,5%'], ['0,5', '1'], ['1', '2']]
    """
    text = re.sub(r"\s+(?=[%‰])", "", typed.strip())
    is_bracketed, text = text.startswith("["), text.strip("[] ")
    # No amount in a list starts with 0 and goes on with a digit.
    if not is_bracketed and is_number(text) and re.search(r"[, ]0\d|,\d+[%‰]", text):
        return [text]
    if ";" in text or not (is_bracketed or re.search(r",\s|[%‰],|^\S*$", text)):
        return re.split(r",?[;\s]+", text)
    doubts = r",0\d|(^|[,\s])\d+,\d+[%‰]|^\d\d?,\d{3}(,|$)|\d,\d.*\s|\s.*\d,\d"
    if not is_bracketed and re.search(doubts, text):
        raise _ambiguous_list(typed)
    return re.split(r"\s*,\s*|\s+", text)


@dataclass(frozen=True)
class ByPolicyYear(Parser):
    """One amount, or a list of them by policy year whose last repeats.

    >>> ByPolicyYear(Share())("50%,5%"), ByPolicyYear(Share())("2,5%")
    ((0.5, 0.05), 0.025)
    """

    each: Number

    placeholder = "LIST"

    @property
    def is_money(self) -> bool:
        return self.each.is_money

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if is_list(value):
            return tuple(self.each(item, notation) for item in items(value))
        if not isinstance(value, str):
            return self.each(value, notation)
        text = without_currency(value) if self.is_money else value.strip()
        parts = _by_year(text)
        if is_number(text) and self._is_ambiguous(text, len(parts) > 1, notation):
            raise _ambiguous_list(value)
        amounts = tuple(self.each(part, notation) for part in parts)
        return amounts if amounts[1:] else amounts[0]

    def _is_ambiguous(self, number: str, is_list_too: bool, notation: Notation) -> bool:
        if notation.source != "flag" or "," not in number:
            return is_list_too
        # In a flag "100,20" is a list, so "0,5%" may be either 0 and then 5%, or 0.5%.
        return self.each.takes_shares and bool(re.match(r"0,[1-9]", number))

    def show(self, value: Any) -> str:
        *first, last = map(self.each.show, np.ravel(value).tolist())
        years = [f"{amount} in year {year}" for year, amount in enumerate(first, 1)]
        return ", ".join([*years, "then " * bool(years) + last])


class PatternParser(Parser):
    """How an amount changes from year to year.

    >>> PatternParser()("2,5%") == PatternParser()("geometric 2.5%") == Geometric(0.025)
    True
    """

    placeholder = "PATTERN"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        # A book's rates are per 1,000, so that a large multiple there is money by mistake.
        highest = 1000 if notation.source == "book" else 1e15
        hint = "It is a multiple of the sum, not money: 1 pays the sum, and 2 twice that."
        step, multiple = Multiple(-highest, highest), Multiple(0, highest, hint=hint)
        if isinstance(value, Pattern):
            return value
        if isinstance(value, str):
            value = self._from_text(value, notation)
        if isinstance(value, Mapping) and set(value) - {"continuous"} in ({"growth"}, {"step"}):
            continuous = Switch()(value.get("continuous", False))
            if "growth" in value:
                return Geometric(YEARLY_RATE(value["growth"], notation), continuous)
            return Arithmetic(step(value["step"], notation), continuous)
        if is_list(value):
            if len(listed := items(value)) > 1000:
                raise must("a list of at most 1,000 amounts", value)
            return as_pattern("pattern", [multiple(item, notation) for item in listed])
        if isinstance(value, str) and plain(value) in NAMED:
            return NAMED[plain(value)]
        rule = f'{", ".join(NAMED)}, a yearly growth such as "3%", "arithmetic 0.1", or amounts by'
        hint = suggestion(shown(value).strip('"'), NAMED)
        raise must(f'{rule} year as in "1 1 2"', value, hint)

    def _from_text(self, typed: str, notation: Notation) -> object:
        """Text as a book would spell it in a table or a list; or as it is, if it is neither."""
        text = typed.strip().lower()
        if growing := _GROWING.fullmatch(text):
            return {"growth" if growing[1] == "geometric" else "step": growing[2]}
        # In a policy file "1,5" may be a number that has strayed into the wrong column.
        if text[:1].isalpha() or (notation.is_strict and re.fullmatch(r"\d+,\d+", text)):
            return typed
        parts = _by_year(text)
        if parts[1:] or text.startswith("["):
            return parts
        return {"growth": text} if _SHARE_SIGN.search(text) else typed

    def show(self, value: Any) -> str:
        pattern = as_pattern("pattern", value)
        how = "continuously" if getattr(pattern, "continuous", False) else "on each anniversary"
        if isinstance(pattern, Geometric):
            return f"grows by {percent(pattern.rate)} a year, {how}"
        if isinstance(pattern, Arithmetic):
            first, step = percent(pattern.first), percent(pattern.step)
            return f"starts at {first} and adds {step} a year, {how}"
        if isinstance(pattern, ByYear):
            return ByPolicyYear(Multiple()).show(pattern.values)
        return "n, n - 1, ..., 1 times the amount over n years" if pattern.needs_term else "level"

    @property
    def examples(self) -> str:
        return 'As in increasing, decreasing, 3%, "arithmetic 0.1" or 1,2,3.'
