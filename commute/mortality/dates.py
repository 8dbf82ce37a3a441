"""Ages, and years in force, from calendar dates."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np

from commute.arrays.arguments import broadcast, choice, key
from commute.arrays.conversion import first_position, refusal
from commute.arrays.labels import Labels, place, relabel, unlabel
from commute.arrays.types import Array, Floats, Result
from commute.errors import InputError

BIRTHDAYS = ("last", "nearest", "next", "exact")
LEAP_DAYS = ("march", "february")
NO_DATE = np.datetime64("NaT", "D")

_ISO = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d[\d:.]*(?:Z|[+-][\d:]+)?)?")
_FIRST, _LAST = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")


def age_at(
    birth_date: Any, date: Any, birthday: str = "last", *, leap_day: str = "march"
) -> Result:
    """The age in years on a date. From a date of issue, it gives a policy's duration.

    birthday    "last": completed years. "next": one more. "nearest": one more from six calendar
                months after the birthday. "exact": completed years, plus the days since the last
                birthday over the days from that one to the next.
    leap_day    when a birthday of 29 February falls in other years: on 1 "march" or 28 "february".
                Six months after 31 August is settled in the same way.

    Dates are `datetime.date`, NumPy or pandas dates, or text such as "1980-07-31", and broadcast.
    The time of day plays no part.

    >>> [cm.age_at("1980-07-01", "2024-01-01", rule) for rule in ("last", "nearest", "next")]
    [43.0, 44.0, 44.0]
    >>> cm.age_at("2000-02-29", ["2021-02-28", "2021-03-01"])
    array([20., 21.])
    """
    choice("birthday", birthday, BIRTHDAYS)
    choice("leap_day", leap_day, LEAP_DAYS)
    given = {"birth_date": _dates("birth_date", birth_date), "date": _dates("date", date)}
    shape, labels = broadcast(
        key(name, relabel(days.view(np.int64), own)) for name, (days, own) in given.items()
    )
    born, now = (days for days, _ in given.values())
    if (early := np.asarray(now < born)).any():
        at = first_position(early)
        first, second = (np.broadcast_to(days, shape)[at] for days in (now, born))
        found = f"{place('date', at, labels)} is {first} and birth_date is {second}"
        raise refusal("date must not be before birth_date", early, found)
    return relabel(np.asarray(_years(born, now, birthday, leap_day == "march"), float), labels)


def _years(born: Array, now: Array, birthday: str, overflows: bool) -> Floats:
    month = born.astype("M8[M]")
    day = born - month

    def months_on(count: Array) -> Array:
        start, following = (
            (month + np.asarray(count + step).astype("m8[M]")).astype("M8[D]") for step in (0, 1)
        )
        return np.asarray(
            np.minimum(start + day, following if overflows else following - np.timedelta64(1, "D"))
        )

    years = (now.astype("M8[M]") - month).astype(np.int64) // 12
    years = years - (now < months_on(12 * years))
    if birthday == "exact":
        last = months_on(12 * years)
        return np.asarray(years + (now - last) / (months_on(12 * years + 12) - last))
    if birthday == "nearest":
        return np.asarray(years + (now >= months_on(12 * years + 6)))
    return np.asarray(years + (birthday == "next"))


def _dates(name: str, value: object) -> tuple[Array, Labels]:
    raw, labels = unlabel(value)
    if isinstance(raw, np.ndarray) and np.any(mask := getattr(raw, "mask", False)):
        raw = np.where(mask, "masked", np.asarray(raw).astype(str))
    try:
        given = np.asarray(raw)
    except ValueError:
        raise InputError(f"{name} must be a date or a rectangular array of dates.") from None
    if given.dtype.kind == "M":
        days = given.astype("M8[D]")
    else:
        days = np.array([_date(item) for item in given.flat], "M8[D]").reshape(given.shape)
    bad = np.asarray(~((days >= _FIRST) & (days <= _LAST)))
    if bad.any():
        at = first_position(bad)
        found = f"{place(name, at, labels)} is {str(given[at])[:40]}"
        raise refusal(f"{name} must be a date", bad, found, 'Write text as "1980-07-31".')
    return days, labels


def _date(item: object) -> object:
    if isinstance(item, datetime.datetime):
        # pandas' missing date is a datetime that does not equal itself.
        return item.date() if item == item else NO_DATE
    if isinstance(item, str) and (iso := _ISO.fullmatch(item.strip())):
        try:
            return datetime.date.fromisoformat(iso[1])
        except ValueError:
            return NO_DATE
    return item if isinstance(item, datetime.date | np.datetime64) else NO_DATE
