"""What every kind of table offers: its identity, and probabilities of living and dying."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from math import inf
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self, TypeAlias, Unpack

import numpy as np

from commute.arrays.arguments import Argument, choice, flag, instance, key
from commute.arrays.cache import Cache
from commute.arrays.cells import Cells
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import Frozen, cached
from commute.arrays.types import SNAP, Floats, Keys, Numbers, Result
from commute.errors import InputError, Mention, named
from commute.mortality.fractional import CURVES, checked_rule
from commute.mortality.lapses import LapseRates
from commute.mortality.laws import Law
from commute.mortality.lives import Life, Lives, life_keys, time_key
from commute.mortality.models import AFTER_DEATH, DEAD, Model, Statuses
from commute.mortality.scale import ImprovementScale
from commute.mortality.source import Source

if TYPE_CHECKING:
    import pandas as pd

# A table whose kind is known only once it is read. Type checkers allow the methods of every kind.
AnyTable: TypeAlias = Any

Measure = Callable[[Lives, Model, Floats], Floats]


class Table(Frozen, ABC):
    """A table of any kind: life, select, generational, or of two lives, decrements or states.

    `age` is the age at issue and `duration` the years since. Where they apply, the methods also
    take `second_age`, `birth_year`, `rating`, `second_birth_year` and `second_rating`.
    """

    name: str
    source: Source
    min_age: int
    max_age: int
    causes: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    year_end: tuple[str, ...] = ()  # The causes that act only at the end of each year of age.
    law: Law | None = None
    scale: ImprovementScale | None = None
    common_shock: float = 0
    fractional: str | None = None  # The rule between birthdays that the table was built under.
    lapses: LapseRates | None = None

    # What sets this kind of table apart from an ordinary one.
    is_select = False
    needs_birth_year = False
    has_two_lives = False
    has_decrements = False
    has_states = False

    def q(
        self, age: Numbers, duration: Numbers = 0, *, cause: str | None = None, **life: Unpack[Life]
    ) -> Result:
        """q_[x]+t: the chance of dying within a year.

        >>> cm.LifeTable.from_qx([0.1, 0.5, 1], start_age=60).q([60, 61])
        array([0.1, 0.5])
        """
        self.refuse_states("q", "Use model.probability.")
        cause = self.checked_cause(cause)

        def rate(lives: Lives, model: Model, time: Floats) -> Floats:
            lives.note_open_ends(model, time, time + 1)
            return model.rate(lives.keys_of(model), time, cause)

        return self._measure(rate, age, duration, None, life)

    def survival(
        self,
        age: Numbers,
        years: Numbers,
        duration: Numbers = 0,
        fractional: str | None = None,
        **life: Unpack[Life],
    ) -> Result:
        """tp_x: the chance of living for `years` more, which may be any real span.

        >>> round(cm.LifeTable.from_qx([0.12, 1]).survival(0.5, 0.25), 6)
        0.968085
        """

        def chance(lives: Lives, model: Model, time: Floats) -> Floats:
            end = time + lives.cells["years"]
            lives.note_open_ends(model, time, end)
            staying = self.lapses.staying(time, np.floor(end + SNAP)) if self.lapses else 1
            return lives.survival(model, time, end) * staying

        span = key("years", years).within(0, inf)
        return self._measure(chance, age, duration, fractional, life, years=span)

    def death_probability(
        self,
        age: Numbers,
        years: Numbers = 1,
        *,
        deferral: Numbers = 0,
        duration: Numbers = 0,
        fractional: str | None = None,
        **life: Unpack[Life],
    ) -> Result:
        """u|tq_x: the chance of living for `deferral` years and dying in the next `years`.

        >>> round(cm.LifeTable.from_qx([0.1, 0.5, 1]).death_probability(0, deferral=1), 6)
        0.45
        """

        def chance(lives: Lives, model: Model, time: Floats) -> Floats:
            start = time + lives.cells["deferral"]
            end = start + lives.cells["years"]
            lives.note_open_ends(model, time, end)
            return lives.survival(model, time, start) * -np.expm1(-lives.hazard(model, start, end))

        span, wait = key("years", years).within(0, inf), time_key("deferral", deferral)
        return self._measure(chance, age, duration, fractional, life, years=span, deferral=wait)

    def life_expectancy(
        self,
        age: Numbers,
        complete: bool = False,
        *,
        duration: Numbers = 0,
        fractional: str | None = None,
        **life: Unpack[Life],
    ) -> Result:
        """e_x, the whole years still to be lived; or, if `complete`, with the last part-year.

        >>> round(cm.LifeTable.from_law(cm.DeMoivre(100)).life_expectancy(40, complete=True), 9)
        30.0
        """
        complete = flag("complete", complete)

        def years(lives: Lives, model: Model, time: Floats) -> Floats:
            return lives.expectation(model, time, complete)

        return self._measure(years, age, duration, fractional, life)

    def with_lapses(self, rates: Numbers) -> Table:
        """The same lives, of whom a share give up their policies at the end of each policy year.

        `rates` is one rate, or a list by policy year whose last repeats. They apply to the year's
        survivors, after any payment in arrears and before any in advance, and not at maturity.
        A lapse pays nothing, and a reserve is for each policy still in force. What is paid after a
        death, as on a term-fix policy, does not lapse. `survival` is then the chance of being in
        force; `q` and the other measures of death are unchanged.

        >>> table = cm.LifeTable.from_qx([0.1, 0.5, 1]).with_lapses([0.2, 0])
        >>> table.survival(0, [0.5, 1, 2]).round(2)
        array([0.95, 0.72, 0.36])
        """
        self.refuse_states("with_lapses", 'Give the model a state "lapsed".')
        return TableWithLapses(self.without_lapses, LapseRates.of(rates))

    def _measure(
        self,
        measure: Measure,
        age: Numbers,
        duration: Numbers,
        fractional: str | None,
        life: Life,
        **spans: Argument,
    ) -> Result:
        self.refuse_states("A measure of survival", "Use model.probability.")
        statuses = self.statuses(checked_rule(fractional))
        keys = life_keys(age, life)
        self.check(keys)
        cache = Cache()

        def formula(cells: Cells) -> Floats:
            lives, time = self.lives(cells, cache), cells["duration"]
            lives.require_alive(statuses.alive, time)
            terms = (weight * measure(lives, model, time) for weight, model in statuses.in_force)
            return sum(terms, np.zeros(()))

        return evaluate(formula, {**keys, "duration": time_key("duration", duration), **spans})

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The rates, by age."""

    @property
    @abstractmethod
    def is_closed(self) -> bool:
        """Whether the table accounts for every death, with no ages missing at its end."""

    @abstractmethod
    def closed(self) -> Table:
        """The table with one more age, in which all who are left die."""

    @cached
    def checksum(self) -> str:
        """The SHA-256 of the rates and their ages. The name and the source play no part."""
        from hashlib import sha256

        digest = sha256()
        for item in self._content():
            if isinstance(item, np.ndarray):
                digest.update(np.nan_to_num(item + 0.0, nan=-9.0).astype("<f8").tobytes())
                item = item.shape
            digest.update(repr(item).encode())
        return digest.hexdigest()

    @abstractmethod
    def _content(self) -> Iterable[object]:
        """The arrays and plain values that make this table what it is."""

    def named(self, name: str | None = None, source: Source | None = None) -> Self:
        """The same table under another name or source."""
        table = copy(self)
        table._label(self.name if name is None else name, source or self.source)
        return table

    def _label(self, name: str | None, source: Source | None) -> None:
        source = Source(source) if isinstance(source, str) else source or Source()
        name = "unnamed table" if name is None else instance("name", name, str)
        self._set(name=name, source=instance("source", source, Source))

    def __repr__(self) -> str:
        return f'<{type(self).__name__} "{self.name}", ages {self.min_age} to {self.max_age}>'

    def _repr_html_(self) -> str:
        return as_html(self, [str(self.source)], self.to_frame())

    # What follows is how the rest of the package uses a table.

    @property
    def without_lapses(self) -> Table:
        return self

    def refuse_lapses(self, what: str) -> None:
        """For what has no place for lapses."""
        if self.lapses:
            given = Mention("lapses", python="with_lapses")
            raise InputError(
                f'{what} takes no lapses, but "{self.name}" has them. Leave {given} out.',
                fields=["lapses"],
            )

    @property
    def max_issue_age(self) -> int:
        """The highest age at issue: of the first life, if there are two."""
        return self.max_age

    @property
    def is_single_life(self) -> bool:
        """Whether it is a life, select or generational table."""
        return not (self.has_two_lives or self.has_decrements or self.has_states)

    @property
    def has_select_rates(self) -> bool:
        """Whether it is a select table, or is improved from one."""
        return self.is_select

    @property
    def is_endless_law(self) -> bool:
        """Whether it follows a law with no last age."""
        return False

    @property
    def status_options(self) -> dict[str, Any]:
        """How two lives are combined, as arguments by name. Empty for one life."""
        return {}

    @property
    def until_first_death(self) -> Table:
        """The table that lasts while every life does: this one, or the joint life of two."""
        return self

    @property
    def until_last_death(self) -> Table:
        """The same lives as a last survivor, whatever their status."""
        return self

    def with_mortality_times(self, factor: float) -> Table:
        """The table with every rate of death multiplied, and all else as it is."""
        raise InputError(f'The mortality of "{self.name}" cannot be multiplied.')

    def for_birth_year(self, birth_year: Numbers) -> Table:
        """The cohort of a generational table, if a year is given; or else this table."""
        return self

    def without_selection(self) -> Table:
        """The same table on its ultimate rates alone. One with no select rates is unchanged.

        >>> cm.load_table("cso2017-male").without_selection()
        <LifeTable "cso2017-male, ultimate", ages 0 to 120>
        """
        if not any(life.has_select_rates for life in self.each_life):
            return self
        return self._ultimate_only().named(f"{self.name}, ultimate", self.source)

    def _ultimate_only(self) -> Table:
        return self

    @property
    def each_life(self) -> tuple[Table, ...]:
        """The table of each life: this one alone, or those of the first and the second."""
        return (self,)

    @property
    def by_age(self) -> Table | None:
        """The table whose columns serve every age: this one, or its ultimate part.

        None if the columns differ with the year of birth or with a second life.
        """
        return self

    @abstractmethod
    def l_at_issue(self, life: Keys) -> float:
        """l of one life or couple at its age of issue, on the scale of the table's own l."""

    @abstractmethod
    def check(self, keys: Mapping[str, Argument]) -> None:
        """Refuse lives that lie outside the table, and arguments that it has no use for."""

    @abstractmethod
    def admit(self, cells: Cells) -> None:
        """Flag the combinations of arguments for which the table has no rates."""

    @abstractmethod
    def _statuses(self, curve: str | None, alive: str) -> Statuses: ...

    def statuses(self, fractional: str | None, alive: str = "both") -> Statuses:
        """How the table's lives fail, under a fractional rule, when these are the ones alive."""
        if alive == DEAD:
            return AFTER_DEATH
        return self._statuses(fractional if fractional in CURVES else None, alive)

    def checked_state(self, state: object, alive: str = "both") -> str:
        """What `statuses` calls a state. `alive` is the same argument, as two lives name it."""
        if state is None:
            return alive
        if alive != "both":
            raise InputError(
                f"{named('state')} and {named('alive')} both say who is alive. Give one of them.",
                fields=["state", "alive"],
            )
        living = ("both", "first", "second") if self.has_two_lives else ()
        found = choice(
            "state", state.lower() if isinstance(state, str) else state, ("alive", *living, DEAD)
        )
        return "both" if found == "alive" else found

    @property
    def states_in_force(self) -> tuple[str, ...]:
        """Who may be alive while a policy is in force: the values of `alive`."""
        return ("both",)

    def check_premiums_until(self, until: str, refund_years: Argument) -> None:
        raise InputError(
            f'{named("premiums_until")} has no meaning on "{self.name}", of one life.',
            fields=["premiums_until"],
        )

    def refuse_states(self, what: str, hint: str = "") -> None:
        """For what has no meaning, or no method, where a life moves between states."""
        if self.has_states:
            raise self.refusal_of(what, hint)

    def refusal_of(self, what: str, hint: str = "") -> InputError:
        rule = f"{what} is not available on a multi-state model"
        message = f'{rule}, and "{self.name}" is one. {hint}'
        return InputError(message, fields=["table"], rule=rule, hint=hint)

    def first_age(self, birth_year: Numbers) -> int:
        """The lowest age at issue, for those born in a year."""
        return self.for_birth_year(birth_year).min_age

    def lives(self, cells: Cells, cache: Cache) -> Lives:
        self.admit(cells)
        return Lives(cells, cache)

    def checked_cause(self, cause: object) -> str | None:
        if cause is not None and not self.causes:
            raise InputError(
                f'The cause {cause!r} has no meaning on "{self.name}", which has only one. '
                "Causes need a table of several decrements or of two lives."
            )
        return None if cause is None else choice("cause", cause, self.causes)


def _of_the_lives(name: str) -> Any:
    return property(attrgetter(f"_table.{name}"))


class TableWithLapses(Table):
    """What `with_lapses` gives. To adjust the rates of death, do so before adding the lapses."""

    _table: Table
    lapses: LapseRates

    def __init__(self, table: Table, lapses: LapseRates) -> None:
        self._set(_table=table, lapses=lapses)
        plain = ("min_age", "max_age", "causes", "year_end", "law", "scale", "common_shock")
        kinds = ("fractional", "is_select", "needs_birth_year", "has_two_lives", "has_decrements")
        self._set(**{name: getattr(table, name) for name in (*plain, *kinds)})
        self._label(f"{table.name} with lapses of {lapses}", table.source)

    admit = _of_the_lives("admit")
    check = _of_the_lives("check")
    check_premiums_until = _of_the_lives("check_premiums_until")
    each_life = _of_the_lives("each_life")
    first_age = _of_the_lives("first_age")
    has_select_rates = _of_the_lives("has_select_rates")
    is_closed = _of_the_lives("is_closed")
    is_endless_law = _of_the_lives("is_endless_law")
    l_at_issue = _of_the_lives("l_at_issue")
    max_issue_age = _of_the_lives("max_issue_age")
    states_in_force = _of_the_lives("states_in_force")
    status_options = _of_the_lives("status_options")
    to_frame = _of_the_lives("to_frame")

    @property
    def without_lapses(self) -> Table:
        return self._table

    @property
    def by_age(self) -> None:
        return None

    @property
    def until_first_death(self) -> Table:
        return TableWithLapses(self._table.until_first_death, self.lapses)

    @cached
    def until_last_death(self) -> Table:
        table = self._table.until_last_death
        return self if table is self._table else TableWithLapses(table, self.lapses)

    def _ultimate_only(self) -> Table:
        return TableWithLapses(self._table.without_selection(), self.lapses)

    def with_mortality_times(self, factor: float) -> Table:
        return TableWithLapses(self._table.with_mortality_times(factor), self.lapses)

    def closed(self) -> Table:
        return TableWithLapses(self._table.closed(), self.lapses)

    def for_birth_year(self, birth_year: Numbers) -> Table:
        return TableWithLapses(self._table.for_birth_year(birth_year), self.lapses)

    def _content(self) -> Iterable[object]:
        return self._table.checksum, self.lapses.rates

    def _statuses(self, curve: str | None, alive: str) -> Statuses:
        return self._table._statuses(curve, alive)._replace(lapses=self.lapses)


def as_html(subject: object, notes: Iterable[str], frame: pd.DataFrame) -> str:
    """A heading, some lines under it, and the first and last rows of a frame."""
    from html import escape

    lines = [f"<b>{escape(repr(subject)[1:-1])}</b>", *(escape(note) for note in notes if note)]
    # Each number for itself: the tiny ones at the last ages would make whole columns scientific.
    rows = frame.to_html(max_rows=12, max_cols=12, na_rep="", float_format="{:,.8g}".format)
    return f"<p>{'<br>'.join(lines)}</p>{rows}"
