"""A table with a rate of interest, and the factors that they give."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from itertools import product
from math import inf
from typing import TYPE_CHECKING, Any, Unpack, cast

from commute.arrays.arguments import Argument, choice, instance, whole_number
from commute.arrays.cache import Cache
from commute.arrays.cell_prices import Memo
from commute.arrays.cells import Cells
from commute.arrays.evaluate import evaluate, tabulate
from commute.arrays.frozen import Frozen, cached
from commute.arrays.types import Floats, Numbers, Result
from commute.basis import factors
from commute.basis.commutation_table import Claims, CommutationTable, life_columns, table_columns
from commute.basis.frequency import checked_frequency, claim_frequency, dates_a_year
from commute.basis.interest import Interest, as_interest
from commute.basis.patterns import Pattern, as_pattern
from commute.basis.payments import Payments, spell_limits, state_names
from commute.basis.present_values import ALL_LAPSED, PresentValues
from commute.basis.scalars import PLAIN_WHOLE_NUMBERS, Sheet
from commute.errors import InputError, collected_warnings, named
from commute.mortality.fractional import WOOLHOUSE, checked_rule
from commute.mortality.lives import (
    LIFE_KEYS,
    Life,
    Lives,
    guarantee_key,
    life_keys,
    term_key,
    time_key,
)
from commute.mortality.one_life import LISTED_AGE
from commute.mortality.table import Table, as_html

if TYPE_CHECKING:
    import pandas as pd

    from commute.mortality.multi_state import MultiState


class Basis(Frozen):
    """Mortality and interest together. Every factor takes arrays, which broadcast.

    `age` is the age at issue and `duration` the years since; `deferral` and then `term` run from
    that moment. `term=None` is for life. A term may be any real number: a broken last period keeps
    the payments that fall within it, and pays a claim by the end of the term. Where they apply, the
    factors also take `second_age`, `birth_year`, `rating`, `second_birth_year` and `second_rating`.

    `fractional` is "udd", "constant_force", "balducci", "woolhouse2" or "woolhouse3". The default
    is the law's own curve for a table made from a law, and otherwise "udd".

    >>> basis = cm.Basis(cm.load_table("sult"), interest=0.05)
    >>> basis.annuity([20, 40]).round(4)
    array([19.9664, 18.4578])
    """

    table: Table
    interest: Interest
    fractional: str | None
    cache: Cache

    # The table, if it is a multi-state model: under the fractional rule, if it is a yearly chain.
    _model: MultiState | None = None

    def __init__(
        self, table: Table, interest: Interest | Numbers = 0.05, fractional: str | None = None
    ) -> None:
        self._set(
            table=instance("table", table, Table, "Get one with load_table or LifeTable.from_qx."),
            interest=as_interest(interest),
            fractional=checked_rule(fractional),
            cache=Cache(),
        )
        if table.has_states:
            self._set(_model=cast("MultiState", table).under(fractional))

    def insurance(
        self,
        age: Numbers,
        term: Numbers = None,
        *,
        deferral: Numbers = 0,
        frequency: float = 1,
        pattern: Pattern | str | Numbers = None,
        moment: int = 1,
        duration: Numbers = 0,
        cause: str | tuple[str, str] | None = None,
        state: Any = None,
        **life: Unpack[Life],
    ) -> Result:
        """1 paid on death within the term: (M(x+u) - M(x+u+n)) / D(x).

        It is paid at the end of the 1/frequency of a year in which death falls, or with MID_YEAR
        in the middle of that year. `moment=2` gives the mean of the square of the present value.

        On a multi-state model, for one now in `state`, it is paid on each entry to the state
        `cause`, which is "dead" by default; or on one move, as in ("sick", "dead").

        >>> round(cm.Basis(cm.load_table("sult"), 0.05).insurance(20), 5)
        0.04922
        """
        flow = Payments(
            on_death=True,
            frequency=claim_frequency("frequency", frequency),
            pattern=as_pattern("pattern", pattern),
            cause=self.table.checked_cause(cause),
            moment=_moment(moment),
        )
        return self._factor(factors.insurance, flow, age, term, life, state, duration, deferral)

    def endowment(
        self,
        age: Numbers,
        term: Numbers,
        *,
        frequency: float = 1,
        moment: int = 1,
        duration: Numbers = 0,
        state: Any = None,
        **life: Unpack[Life],
    ) -> Result:
        """1 paid on death within the term, or at its end: (M(x) - M(x+n) + D(x+n)) / D(x).

        >>> round(cm.Basis(cm.load_table("sult"), 0.05).endowment(20, 10), 5)
        0.61433
        """
        flow = Payments(True, claim_frequency("frequency", frequency), moment=_moment(moment))
        return self._factor(factors.endowment, flow, age, term, life, state, duration)

    def pure_endowment(
        self,
        age: Numbers,
        term: Numbers,
        *,
        moment: int = 1,
        duration: Numbers = 0,
        state: Any = None,
        paid_in: str | Iterable[str] | None = None,
        **life: Unpack[Life],
    ) -> Result:
        """1 paid on surviving the term, which may be any real span: D(x+n) / D(x).

        >>> round(cm.Basis(cm.LifeTable.from_qx([0.16, 1]), 0.05).pure_endowment(0, 1), 9)
        0.8
        """
        flow = Payments(moment=_moment(moment), paid_in=self._paid_in(paid_in))
        return self._factor(factors.pure_endowment, flow, age, term, life, state, duration)

    def annuity(
        self,
        age: Numbers,
        term: Numbers = None,
        *,
        deferral: Numbers = 0,
        frequency: float = 1,
        timing: str = "due",
        guarantee: Numbers = 0,
        pattern: Pattern | str | Numbers = None,
        duration: Numbers = 0,
        state: Any = None,
        paid_in: str | Iterable[str] | None = None,
        waiting: float = 0,
        longest: float | None = None,
        **life: Unpack[Life],
    ) -> Result:
        """1 a year while alive, in `frequency` instalments: (N(x+u) - N(x+u+n)) / D(x).

        `timing` is "due" (in advance) or "immediate" (in arrears). Once the annuity has begun,
        its first `guarantee` years are paid whether or not the life survives.

        On a multi-state model, for one who has just entered `state`, it is paid while in the state
        or states `paid_in`: by default, all that can be left. In each spell in them, nothing is
        paid for `waiting` years, then for `longest` years at most, and never after the term.

        >>> round(cm.Basis(cm.load_table("ilt"), 0.06).annuity(60, frequency=12), 6)
        10.680364
        """
        flow = Payments(
            frequency=checked_frequency("frequency", frequency),
            immediate=choice("timing", timing, ("due", "immediate")) == "immediate",
            pattern=as_pattern("pattern", pattern),
        )
        if paid_in is not None or longest is not None or type(waiting) is not int or waiting:
            waiting, longest = spell_limits(waiting, longest)
            if waiting or longest < inf:
                self.model_for("waiting" if waiting else "longest")
            flow = flow._replace(paid_in=self._paid_in(paid_in), waiting=waiting, longest=longest)
        times = duration, deferral, guarantee
        return self._factor(factors.annuity, flow, age, term, life, state, *times)

    def _paid_in(self, paid_in: object) -> tuple[str, ...]:
        if paid_in is None:
            return ()
        self.model_for("paid_in")
        return state_names("paid_in", paid_in)

    @cached
    def columns(self) -> CommutationTable:
        """l, d, D, N, S, C, M and R, indexed by age. Of a select table, the ultimate ones."""
        return table_columns(self.table, self.interest, self.cache, Claims())

    def columns_for(
        self, age: int, *, benefit_frequency: float = 1, **life: Unpack[Life]
    ) -> CommutationTable:
        """The columns of one life, or couple, from issue at `age`. They are indexed by its age.

        C, M and R are for claims paid at `benefit_frequency`: with MID_YEAR, C(x) = v^(x+½) d(x).
        """
        claims, keys = self._claims(benefit_frequency), life_keys(age, life)
        return life_columns(self.table, self.interest, self.cache, keys, claims)

    def _claims(self, frequency: float) -> Claims:
        m = claim_frequency("benefit_frequency", frequency)
        return Claims(m, self.fractional if m > 1 else None)

    def to_frame(
        self,
        age: int | None = None,
        *,
        age_gap: int | None = None,
        benefit_frequency: float = 1,
        **life: Unpack[Life],
    ) -> pd.DataFrame:
        """The commutation table, or that of one life as in `columns_for`.

        On a multi-state model it has, by age and from each state that can be left, the whole-life
        annuities in each such state, the insurances on each entry to a state, and the chances
        after 10 years. They are continuous, or yearly on a yearly chain.

        For two lives, `age_gap` is how much older the second is. It may stand for `second_age`.
        """
        if self._model is not None:
            return self._by_state(age, age_gap, life)
        if age_gap is not None:
            if not self.table.has_two_lives or life.get("second_age") is not None:
                raise InputError("age_gap is for a table of two lives, in place of second_age.")
            gap = whole_number("age_gap", age_gap, -200, 200)
            first, second = self.table.each_life
            age = max(first.min_age, second.min_age - gap) if age is None else age
            life["second_age"] = whole_number("age", age, 0, inf) + gap
        if age is None and not life_keys(0, life).keys() - {"age"}:
            claims = self._claims(benefit_frequency)
            return table_columns(self.table, self.interest, self.cache, claims).to_frame()
        if age is None:
            age = self.table.first_age(life.get("birth_year"))
        return self.columns_for(age, benefit_frequency=benefit_frequency, **life).to_frame()

    def _by_state(self, first: int | None, age_gap: int | None, life: Life) -> pd.DataFrame:
        import pandas as pd

        model = self.model_for("state")
        self.keys(life_keys(model.min_age if first is None else first, life))
        if age_gap is not None or not self._has_one_rate:
            raise InputError(
                "A frame of values by state takes one rate of interest, and no age_gap."
            )
        first = model.min_age if first is None else whole_number("age", first, 0, inf)
        last = min(model.max_age, max(LISTED_AGE, first)) if model.is_endless_law else model.max_age
        ages, m = range(first, last + 1), 1 if model.is_yearly else inf
        live, entered = model.live_states, dict.fromkeys(target for _, target in model.moves)
        columns = {}
        for state, to in product(live, live):
            columns[f"a {state}->{to}"] = self.annuity(ages, state=state, paid_in=to, frequency=m)
        for state, to in product(live, entered):
            columns[f"A {state}->{to}"] = self.insurance(ages, state=state, cause=to, frequency=m)
        for state, to in product(live, live):
            columns[f"10p {state}->{to}"] = model.probability(ages, 10, state, to)
        return pd.DataFrame(columns, pd.Index(ages, name="age"))

    def __repr__(self) -> str:
        rule = f", {self.fractional}" if self.fractional else ""
        return f'<Basis "{self.table.name}" at {self.interest}{rule}>'

    def _repr_html_(self) -> str:
        with collected_warnings() as warnings:
            try:
                frame = self.to_frame()
            except InputError:
                frame = self.table.to_frame()  # No one set of columns serves every life.
        return as_html(self, [str(self.table.source), *map(str, warnings)], frame)

    def _factor(
        self,
        factor: factors.Factor,
        flow: Payments,
        age: Numbers,
        term: Numbers,
        life: Life,
        state: Any,
        duration: Numbers,
        deferral: Numbers = 0,
        guarantee: Numbers = 0,
    ) -> Result:
        formula = partial(self._formula, factor, flow)
        times = (duration, deferral, guarantee)
        by_state = {}
        if state is not None or self._model:
            by_state["issue_state"] = self.model_for("state").state_key("state", state)

        def checked(age: Numbers, term: Numbers) -> dict[str, Argument]:
            return {
                **self.keys(life_keys(age, life)),
                "term": term_key("term", term),
                "duration": time_key("duration", duration),
                "deferral": time_key("deferral", deferral),
                "guarantee": guarantee_key("guarantee", guarantee),
                **by_state,
            }

        def fill(ages: Floats, terms: Floats) -> Floats:
            return tabulate(formula, checked(ages, terms))

        kinds = map(type, (age, 0 if term is None else term, *times))
        if not (life or by_state) and PLAIN_WHOLE_NUMBERS.issuperset(kinds) and self._has_one_rate:
            sheet = self.cache.get((factor, flow, times), self._new_sheet)
            value = sheet.read(age, term, fill)
            if value == value:
                return value
        keys = checked(age, term)
        memo = self.memo((factor, flow), keys)
        return evaluate(formula, keys, memo=memo, steps=dates_a_year(flow.frequency))

    def _formula(self, factor: factors.Factor, flow: Payments, cells: Cells) -> Floats:
        present = self.present(self.lives(cells), cells["duration"])
        present.lives.require_alive(present.statuses.alive, present.time)
        if self.table.lapses:
            cells.flag_invalid(present.all_lapsed, ALL_LAPSED)
        return factor(present, flow)

    @cached
    def _has_one_rate(self) -> bool:
        return not any(rate.values.ndim for rate in self.interest.keys.values())

    def _new_sheet(self) -> Sheet:
        return Sheet(self.table.min_age, self.table.max_issue_age)

    # What follows is how the rest of the package uses a basis.

    def keys(self, lives: dict[str, Argument]) -> dict[str, Argument]:
        """The lives' arguments, checked against the table, with those of the interest."""
        self.table.check(lives)
        return {**lives, **self.interest.keys}

    def on_same_lives(self, table: Table) -> Basis:
        """The basis for another status of these lives, which shares their columns."""
        if table is self.table:
            return self
        basis = Basis(table, self.interest, self.fractional)
        basis._set(cache=self.cache)
        return basis

    def memo(self, formula: Hashable, keys: dict[str, Argument]) -> Memo:
        """Where to keep a formula's prices. A cell is cheap if only the age sets lives apart."""
        return Memo(self.cache, formula, self._has_one_rate and _BEYOND_AGE.isdisjoint(keys))

    def model_for(self, field: str) -> MultiState:
        """The multi-state model that an argument needs."""
        if self._model is None:
            raise InputError(
                f'{named(field)} needs a multi-state model, and "{self.table.name}" is none.',
                fields=[field],
            )
        return self._model

    def lives(self, cells: Cells) -> Lives:
        return self.table.lives(cells, self.cache)

    def present(self, lives: Lives, time: Floats, alive: str = "both") -> PresentValues:
        """The view forward from a time since issue."""
        if self._model is not None:
            from commute.basis.recursion import StateValues

            return StateValues(lives, self._model, self.interest, time, alive)
        statuses = self.table.statuses(self.fractional, alive)
        woolhouse = WOOLHOUSE.get(self.fractional or "", 0)
        return PresentValues(lives, statuses, self.interest, woolhouse, time)


_BEYOND_AGE = frozenset(LIFE_KEYS[1:])


def _moment(moment: int) -> int:
    return 1 if type(moment) is int and moment == 1 else whole_number("moment", moment, 1, 10)
