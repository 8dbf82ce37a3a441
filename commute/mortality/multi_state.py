"""Markov models: named states, and the rate of each move between them by age."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, inf, nextafter
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from commute.arrays.arguments import Argument, choice, key, number
from commute.arrays.cache import Cache
from commute.arrays.cells import Cells, Check, TooManyCellsError
from commute.arrays.conversion import first_position, refusal, show
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import cached, read_only
from commute.arrays.labels import place, relabel, unlabel
from commute.arrays.types import SNAP, ZERO, Array, Floats, Keys, Mask, Numbers, Real, Result
from commute.arrays.user_functions import call
from commute.errors import InputError, Mention, OpenTableWarning, named, suggestion
from commute.mortality.laws import ForceFunction, Law
from commute.mortality.lives import HIGHEST_RATING, OPEN_END_CHANCE, Lives
from commute.mortality.models import Model, Statuses
from commute.mortality.one_life import LISTED_AGE, LifeTable
from commute.mortality.rates import (
    HIGHEST_AGE,
    by_age,
    refuse_at,
    require_probabilities,
    whole_age,
)
from commute.mortality.source import Source
from commute.mortality.table import Table
from commute.mortality.transitions import NODES, Transitions, YearlyTransitions, fitted

if TYPE_CHECKING:
    import pandas as pd

Move: TypeAlias = tuple[str, str]

ARROW = "->"

# The force of a move that has become certain, as after a q of 1.
AT_ONCE = 1e9

# With no last age, a model is followed until fewer than this are left.
NEGLIGIBLE = 1e-18

MOST_STATES = 50
MATRIX_ENTRIES_AT_ONCE = 2**19

YEARLY_HINT = (
    "A yearly chain says nothing about the time between birthdays. Give the basis "
    f"{Mention('fractional', 'constant_force')} to assume constant forces within each year."
)
BETWEEN_BIRTHDAYS = Check(
    "Ages and times must be whole years on a yearly chain",
    ("age", "duration", "years", "deferral", "term", "spell"),
    YEARLY_HINT,
)


class MultiState(Table):
    """A Markov model. Build one with `from_forces` or `from_probabilities`.

    `states` are in order of first mention, and the first is the default everywhere. Whoever is in
    a state that can be left at `max_age` dies within that year, as at the end of a table.

    >>> model = cm.MultiState.from_forces(
    ...     {("healthy", "sick"): 0.1, ("sick", "healthy"): 0.5, ("sick", "dead"): 0.2}
    ... )
    >>> round(model.probability(40, 10, "healthy", to="sick"), 6)
    0.103149
    """

    has_states = True
    moves: tuple[Move, ...]
    transitions: Transitions

    # "closed", "open" (the rates run out while some are alive) or "endless" (none are left).
    ending: str

    def __init__(
        self,
        moves: Iterable[Move],
        ages: Floats,
        series: Floats,
        end_age: int,
        *,
        yearly: bool = False,
        ending: str = "closed",
        name: str | None = None,
        source: Source | None = None,
    ) -> None:
        """From panels of age, with a Legendre series for each move on each: see `Transitions`."""
        moves = _checked_moves(moves)
        states = tuple(dict.fromkeys(state for move in moves for state in move))
        origins, targets = np.array([[states.index(state) for state in move] for move in moves]).T
        final = [at for at in range(len(states)) if at not in origins]
        # With no final state, the last year's deaths go to one that has no name.
        dead = min(final, key=lambda at: not _is_death(states[at]), default=len(states))
        kind = YearlyTransitions if yearly else Transitions
        size, ages, series = max(len(states), dead + 1), read_only(ages), read_only(series)
        self._label("unnamed model" if name is None else name, source)
        self._set(states=states, moves=moves, ending=ending)
        self._set(min_age=int(ages[0]), max_age=end_age)
        self._set(transitions=kind(size, origins, targets, ages, series, end_age, dead))
        if yearly:
            self._require_chances()

    def _require_chances(self) -> None:
        chances = self.transitions.series[:, 0]
        for move, column in zip(self.moves, chances.T, strict=True):
            require_probabilities(f"The chance {_between(move)}", column, self.min_age)
        for state in self.transitions.live:
            total = chances[:, self.transitions.source == state].sum(axis=1)
            rule = f'The chances of leaving "{self.states[state]}" must add up to 1 at most'
            refuse_at(total > 1 + 1e-12, rule, total.round(12), self.min_age)

    @staticmethod
    def from_forces(
        forces: Mapping[Move, Any],
        start_age: int = 0,
        end_age: int | None = None,
        *,
        name: str | None = None,
        source: Source | None = None,
    ) -> MultiState:
        """From the force of each move, as in {("healthy", "sick"): 0.02}.

        A force is a number, a function of age, a law, or else a life table or a list by age, which
        is constant within each year of age. With no `end_age` the model runs until its tables end,
        or until nobody is left.
        """
        moves, start = _moves_of("forces", forces), whole_age("start_age", start_age)
        given = [_as_force(move, forces[move], start, end_age) for move in moves]
        start = max(start, *(force.start for force in given))
        end, ending = _end_of(moves, given, start, end_age)

        def at(ages: Floats) -> Floats:
            with np.errstate(all="ignore"):
                values = [_checked(*pair, ages) for pair in zip(moves, given, strict=True)]
            return np.stack(values, axis=-1)

        def until(end: int) -> MultiState:
            panels = fitted(at, start, end)
            return MultiState(moves, *panels, end, ending=ending, name=name, source=source)

        return _followed_out(until, start) if end is None else until(end)

    @staticmethod
    def from_probabilities(
        probabilities: Mapping[Move, Numbers],
        start_age: int = 0,
        end_age: int | None = None,
        *,
        name: str | None = None,
        source: Source | None = None,
    ) -> MultiState:
        """A yearly chain, from the chance of each move: a number, a list by age or a life table.

        Staying takes the rest. It values yearly payments at whole ages. For others, give the basis
        `fractional="constant_force"`.

        >>> chain = cm.MultiState.from_probabilities({("well", "ill"): 0.1, ("ill", "dead"): 0.5})
        >>> round(chain.probability(60, 2, to="ill"), 9)
        0.14
        """
        moves = _moves_of("probabilities", probabilities)
        start = whole_age("start_age", start_age)
        given = [
            _as_rates(f"The chance {_between(move)}", probabilities[move], start) for move in moves
        ]
        start = max(start, *(chance.start for chance in given))
        end, ending = _end_of(moves, given, start, end_age)

        def until(end: int) -> MultiState:
            ages = np.arange(float(start), end)
            series = np.zeros((len(ages), NODES, len(moves)))
            series[:, 0] = np.stack([chance.at(ages) for chance in given], axis=-1)
            return MultiState(
                moves, ages, series, end, yearly=True, ending=ending, name=name, source=source
            )

        return _followed_out(until, start) if end is None else until(end)

    def probability(
        self, age: Numbers, years: Numbers, state: Any = None, to: Any = None
    ) -> Result:
        """tp^ij_x: the chance that one in `state` at `age` is in the state `to` after `years`.

        Each may be an array. With no `to`, it is the chance of being in any state that can be left.
        """
        keys = {"age": key("age", age), "years": key("years", years).within(0, inf)}
        self.check({"age": keys["age"]})
        keys["state"] = self.state_key("state", state)
        if to is not None:
            keys["to"] = self.state_key("to", to)

        def formula(cells: Cells) -> Floats:
            self.flag_part_years(cells, cells["age"], cells["years"])
            self.note_open_end(cells, cells["state"], cells["age"], cells["age"] + cells["years"])
            chances = self.chances(cells["state"], cells["age"], cells["age"] + cells["years"])
            if to is None:
                return np.asarray(chances[..., self.transitions.live].sum(axis=-1).clip(max=1))
            return np.minimum(of_state(chances, cells["to"]), 1)

        return evaluate(formula, keys)

    def scaled(self, factor: float, move: str | Move | None = None) -> MultiState:
        """The rates of one move, or of all into a state (by default "dead"), times `factor`."""
        factor = number("factor", factor, 0, HIGHEST_RATING)
        cause = self.checked_cause(move)
        chosen = self.moves_of(cause)[: len(self.moves)]
        series = self.transitions.series * np.where(chosen, factor, 1)
        change = f"{cause} × {factor:g}"
        source = replace(self.source, notes=(*self.source.notes, change))
        return self._with(series, self.is_yearly).named(f"{self.name} {change}", source)

    def _with(self, series: Floats, yearly: bool, ending: str | None = None) -> MultiState:
        ages, ending = self.transitions.ages, ending or self.ending
        model = MultiState(self.moves, ages, series, self.max_age, yearly=yearly, ending=ending)
        return model.named(self.name, self.source)

    @property
    def is_yearly(self) -> bool:
        """Whether it is a yearly chain, and has no forces."""
        return self.transitions.is_yearly

    def to_frame(self) -> pd.DataFrame:
        """A column for each move: its chance, or its mean force, in each year of age."""
        import pandas as pd

        ages = self.transitions.ages
        parts = self.transitions.series[:, 0] * np.diff(ages, append=self.max_age)[:, None]
        rates = np.add.reduceat(parts, np.flatnonzero(ages % 1 == 0))
        index = pd.RangeIndex(self.min_age, self.max_age, name="age")
        return pd.DataFrame(rates, index, [ARROW.join(move) for move in self.moves])

    @property
    def is_closed(self) -> bool:
        return self.ending != "open"

    @property
    def is_endless_law(self) -> bool:
        return self.ending == "endless"

    def with_mortality_times(self, factor: float) -> MultiState:
        if not any(map(_is_death, self.states)):
            raise InputError(f'"{self.name}" has no state "dead", and so no mortality to multiply.')
        return self.scaled(factor)

    def closed(self) -> MultiState:
        return self._with(self.transitions.series, self.is_yearly, "closed")

    def _content(self) -> Iterable[object]:
        rates = self.transitions
        return self.moves, self.is_yearly, self.max_age, rates.ages, rates.series

    # What follows is how the rest of the package uses a model.

    @property
    def live_states(self) -> tuple[str, ...]:
        """The states that can be left, in which a policy is in force."""
        return tuple(self.states[at] for at in self.transitions.live)

    def under(self, fractional: str | None) -> MultiState:
        """The model that a rule between birthdays makes of this one."""
        if fractional == "constant_force" and self.is_yearly:
            return self._with_constant_forces
        is_stepwise = not self.transitions.series[:, 1:].any()
        if fractional is None or (fractional == "constant_force" and is_stepwise):
            return self
        own = YEARLY_HINT if self.is_yearly else "Its forces say what happens between birthdays."
        raise InputError(
            f'{Mention("fractional", fractional)} has no meaning on "{self.name}". {own}',
            fields=["fractional"],
        )

    @cached
    def _with_constant_forces(self) -> MultiState:
        """Each year's forces are the logarithm of its matrix: ln P = -Σ (I - P)^k / k."""
        ages, count = self.transitions.ages, len(self.states)
        gap = np.eye(count) - self.transitions.chances(ages, ages + 1)[:, :count, :count]
        power, forces = gap, np.zeros_like(gap)
        with np.errstate(all="ignore"):
            for k in range(1, 5_000):
                forces, power = forces - power / k, power @ gap
                if not (left := np.abs(power).max(axis=(1, 2))).max() > 1e-16:
                    break
        forces *= 1 - np.eye(count)
        bad = ~(left < 1e-12)[:, None] | (forces < -1e-12).any(axis=2)
        if bad.any():
            at, state = first_position(bad)
            raise InputError(
                f'No constant forces give the chances of leaving "{self.states[state]}" at age '
                f'{ages[at]:g} on "{self.name}". Value it yearly, or give the model as forces.',
                fields=["fractional"],
            )
        series = np.zeros_like(self.transitions.series)
        series[:, 0] = np.maximum(forces[:, self.transitions.source, self.transitions.target], 0)
        return self._with(series, yearly=False)

    def state_key(self, name: str, value: Any) -> Argument:
        """A name of a state, or an array of them, as their numbers. None is the first state."""
        if isinstance(value, StateKey):
            return value
        if value is None or isinstance(value, str):
            return StateKey(name, 0 if value is None else self.number_of(name, value), self.states)
        codes = _numbered(value, self.states)
        names, labels = unlabel(value) if codes.max(initial=0) == UNKNOWN else (None, ())
        if names is not None:
            at = first_position(bad := codes == UNKNOWN)
            found = np.asarray(names, object)[at]
            rule = f"{name} must be one of " + ", ".join(f'"{state}"' for state in self.states)
            hint = suggestion(found, self.states).strip()
            raise refusal(rule, bad, f"{place(name, at, labels)} is {found!r}", hint, (name,))
        return StateKey(name, relabel(codes, tuple(getattr(value, "axes", ()))), self.states)

    def number_of(self, name: str, state: object) -> int:
        return self.states.index(choice(name, state, self.states))

    def checked_cause(self, cause: object, name: str = "cause") -> str | None:
        """A state that can be entered, or a move as "sick->dead". By default it is death."""
        if cause is None:
            deaths = [state for state in self.states if _is_death(state)]
            if not deaths:
                raise InputError(
                    f'A death benefit is paid on entry to "dead", but the states of "{self.name}" '
                    f"are {', '.join(self.states)}. Name one as a cause or an entry_benefit.",
                    fields=["death_benefit"],
                )
            return deaths[0]
        if isinstance(cause, tuple | list):
            cause = ARROW.join(map(str, cause))
        entered = dict.fromkeys(target for _, target in self.moves)
        return choice(name, cause, [*entered, *map(ARROW.join, self.moves)])

    def moves_of(self, cause: str | None) -> Mask:
        """Which of the moves, those of the last year included, a cause stands for."""
        origin, _, target = str(self.checked_cause(cause)).rpartition(ARROW)
        sources, targets = self.transitions.all_moves
        chosen: Mask = targets == self.states.index(target)
        return chosen & (sources == self.states.index(origin)) if origin else chosen

    def chances(self, state: Floats, age: Floats, later: Floats) -> Floats:
        """The chance of each state at a later age, along a new last axis."""
        return of_state(self.matrices(age, later).swapaxes(-1, -2), state[..., None])

    def matrices(self, age: Floats, later: Floats) -> Floats:
        """P(age, later), with two more axes: from and to."""
        if np.broadcast(age, later).size * self.transitions.size**2 > MATRIX_ENTRIES_AT_ONCE:
            raise TooManyCellsError
        return self.transitions.chances(age, later)

    def flag_part_years(self, cells: Cells, *times: Floats) -> None:
        for time in times if self.is_yearly else ():
            cells.flag_invalid(np.abs(time - np.round(time)) > SNAP, BETWEEN_BIRTHDAYS)

    def note_open_end(self, cells: Cells, state: Floats, age: Floats, until: Floats) -> None:
        """Warn where a result depends on the ages for which there are no rates."""
        if self.is_closed or not (beyond := until > self.max_age + SNAP).any():
            return
        chances = self.chances(state, age, np.array(float(self.max_age)))
        check = Check(
            f'"{self.name}" has no rates from age {self.max_age}',
            ("age", "duration"),
            "The result depends on those ages, and takes all who get there to die within a year. "
            f"Use {Mention('close', True, python='model.closed()')} to accept that.",
            OpenTableWarning,
        )
        reached = chances[..., self.transitions.live].sum(axis=-1) > OPEN_END_CHANCE
        cells.flag_invalid(beyond & reached, check)

    @property
    def by_age(self) -> None:
        return None

    def l_at_issue(self, life: Keys) -> float:
        raise self.refusal_of("A commutation column")

    def check(self, keys: Mapping[str, Argument]) -> None:
        for name in keys.keys() - {"age"}:
            raise InputError(
                f'{named(name)} has no meaning on "{self.name}", a multi-state model.',
                fields=[name],
            )
        low, high = self.min_age, self.max_age
        keys["age"].within(low, nextafter(high + 1, 0), f'be from {low} to {high} on "{self.name}"')

    def check_premiums_until(self, until: str, refund_years: Argument) -> None:
        raise self.refusal_of(str(named("premiums_until")), "Use premium_states.")

    def admit(self, cells: Cells) -> None:
        """Every age in the range has rates."""

    def lives(self, cells: Cells, cache: Cache) -> Lives:
        return LivesInStates(cells, cache)

    def _statuses(self, curve: str | None, alive: str) -> Statuses:
        if alive != "both":
            raise self.refusal_of(str(Mention("alive", alive)), f"Use {Mention('state')}.")
        return Statuses.single(InStates(self, tuple(self.transitions.live.tolist())))


@dataclass(frozen=True)
class InStates(Model):
    """The status of being in any of some states. It can be regained, so it has no hazard."""

    model: MultiState
    states: tuple[int, ...]

    @property
    def keys(self) -> tuple[str, ...]:
        return ("age",)

    def hazard(self, life: Keys, time: Floats, span: Real) -> Floats:
        raise self.model.refusal_of("This calculation", "For chances, use model.probability.")

    def lifespan(self, life: Keys) -> Floats:
        return self.model.max_age + 1 - life["age"]


class LivesInStates(Lives):
    def are_gone(self, model: Model, time: Floats) -> Mask:
        return time > self.lifespan(model) - SNAP


class StateKey(Argument):
    """States by their numbers, which messages turn back into names."""

    def __init__(self, name: str, value: Numbers, states: tuple[str, ...]) -> None:
        super().__init__(name, value)
        self.states = states

    def describe(self, position: tuple[int, ...]) -> str:
        where, _, code = super().describe(position).rpartition(" ")
        return f'{where} "{self.states[int(code)]}"'


def of_state(values: Floats, state: Floats) -> Floats:
    """From values with a last axis of states, those of the numbered state."""
    if not state.ndim:
        return values[..., int(state)]
    values, index = np.broadcast_arrays(values, state.astype(np.intp)[..., None])
    return np.take_along_axis(values, index[..., :1], -1)[..., 0]


UNKNOWN = 255


def _numbered(value: Any, states: tuple[str, ...]) -> Array:
    if hasattr(categories := getattr(value, "cat", value), "categories"):
        known = np.append(_numbered(categories.categories.to_numpy(), states), np.uint8(UNKNOWN))
        return np.asarray(known.take(np.asarray(categories.codes)))
    names = np.asarray(unlabel(value)[0])
    if names.dtype.kind == "U" and names.size > 1:
        codes = _numbered_text(names, states)
        if codes is not None:
            return codes
    numbers = {state: at for at, state in enumerate(states)}
    found = (numbers.get(name, UNKNOWN) for name in names.ravel().tolist())
    return np.fromiter(found, np.uint8, names.size).reshape(names.shape)


def _numbered_text(names: Any, states: tuple[str, ...]) -> Array | None:
    """Guess each name by one letter that tells the states apart, and check the guesses at once."""
    width = names.itemsize // 4
    fitting = [at for at, state in enumerate(states) if len(state) <= width]
    known = np.array([state[:width] for state in states], names.dtype)
    spelt = known.view(np.uint32).reshape(-1, width)
    letters = spelt[fitting] % 256
    telling = [at for at in range(width) if len(set(letters[:, at])) == len(fitting)]
    if not telling or not fitting:
        return None
    by_letter = np.full(256, fitting[0], np.uint8)
    by_letter[letters[:, telling[0]]] = fitting
    given = np.ascontiguousarray(names).reshape(-1).view(np.uint32).reshape(-1, width)
    codes = np.empty(len(given), np.uint8)
    for first in range(0, len(given), 2**13):
        some = given[first : first + 2**13]
        guess = codes[first : first + 2**13] = by_letter.take(some[:, telling[0]].astype(np.uint8))
        if not np.array_equal(spelt.take(guess, axis=0), some):
            return None
    return np.asarray(codes.reshape(names.shape))


# --- Reading the rates that a caller gives ---


class GivenRate(NamedTuple):
    """The force or chance of one move, and the ages for which there is one."""

    at: Callable[[Floats], Floats]
    start: int = 0
    runs_out: float = inf  # The first age with no rate.
    certain: float = inf  # The age in whose year the move becomes certain.


def _is_death(state: str) -> bool:
    return state.lower() in ("dead", "death")


def _between(move: Move) -> str:
    return f'from "{move[0]}" to "{move[1]}"'


def _moves_of(name: str, rates: object) -> tuple[Move, ...]:
    if not isinstance(rates, Mapping) or not rates:
        raise InputError(
            f'{name} must map each move to its rate, as in {{("healthy", "sick"): 0.02}}.',
            fields=[name],
        )
    return _checked_moves(rates)


def _checked_moves(given: Iterable[Move]) -> tuple[Move, ...]:
    moves = tuple(given)
    for move in moves:
        is_pair = isinstance(move, tuple) and len(move) == 2
        if not is_pair or not all(isinstance(state, str) and state.strip() for state in move):
            raise InputError(f'A move must be two names, as in ("healthy", "sick"), not {move!r}.')
        if move[0] == move[1]:
            raise InputError(f"There is no move {_between(move)}: staying takes the rest.")
        if _is_death(move[0]):
            raise InputError(f"There can be no move {_between(move)}: death is final.")
        for state in move:
            if state != state.strip() or any(mark in state for mark in (ARROW, ",", ":", "=")):
                raise InputError(
                    f'The name of a state cannot hold "{ARROW}", a comma, a colon, "=" or outer '
                    f"spaces, but one is {state!r}."
                )
    if len({state for move in moves for state in move}) > MOST_STATES:
        raise InputError(f"A model may have {MOST_STATES} states at most.")
    return moves


def _as_rates(subject: str, value: Numbers, start: int) -> GivenRate:
    """One number, a list by age, or the q of a life table."""
    if isinstance(value, LifeTable):
        return _of_table(value)._replace(at=lambda ages: value.lookup(ages, ZERO))
    if not Argument(subject, value).values.ndim:
        return GivenRate(lambda ages: np.full(ages.shape, float(value)))
    rates = by_age(subject, value, start)
    return GivenRate(lambda ages: rates[ages.astype(np.intp) - start], start, start + len(rates))


def _as_force(move: Move, value: Any, start: int, end_age: int | None) -> GivenRate:
    subject = f"The force {_between(move)}"
    if isinstance(value, Table):
        if not isinstance(value, LifeTable):
            raise InputError(
                f'{subject} must depend on the age alone, but "{value.name}" is a '
                f"{type(value).__name__}. Take its ultimate rates, or one cohort."
            )
        return _of_table(value)
    if callable(value):
        value = Law.from_force(value)
    if not isinstance(value, Law):
        return _as_rates(subject, value, start)
    # A function that is negative somewhere gets the error that names its move.
    with suppress(InputError):
        value = value.examined(start, LISTED_AGE if end_age is None else end_age)
    return _of_law(value)


def _of_table(table: LifeTable) -> GivenRate:
    ones = np.flatnonzero(table.rates == 1)
    last = table.min_age + int(ones[0]) if len(ones) else table.max_age

    def at(ages: Floats) -> Floats:
        q = table.lookup(np.floor(ages), ZERO)
        uniform = 1 / np.maximum(last + 1 - ages, 1 / AT_ONCE)
        return np.where(q < 1, -np.log1p(-q), uniform)

    if table.is_closed:
        return GivenRate(at, table.min_age, certain=last if len(ones) else inf)
    return GivenRate(at, table.min_age, runs_out=last + 1)


def _of_law(law: Law) -> GivenRate:
    # A law gives only hazards. One from a user's survival function loses digits on a tiny span.
    span = 2e-5 if law.is_slow else 2.0**-40

    def at(ages: Floats) -> Floats:
        if isinstance(law, ForceFunction):
            forces = call(law.function, ages)
        else:
            year = np.floor(ages)
            forces = law.hazard(np.clip(ages - span / 2, year, year + 1 - span), span) / span
        return np.where(ages < law.end, forces, AT_ONCE)

    return GivenRate(at, certain=ceil(law.end - SNAP) - 1 if law.end < inf else inf)


def _checked(move: Move, force: GivenRate, ages: Floats) -> Floats:
    values = force.at(ages)
    if (bad := ~(values >= 0)).any():
        at = np.where(bad, ages, inf).argmin()
        raise InputError(
            f"The force {_between(move)} must be 0 or more, but at age {ages.flat[at]:.4g} it is "
            f"{show(float(f'{values.flat[at]:.6g}'))}. Correct it, or keep the model from that age "
            "with start_age or end_age."
        )
    return np.minimum(values, AT_ONCE)


def _end_of(
    moves: tuple[Move, ...], given: list[GivenRate], start: int, end_age: int | None
) -> tuple[int | None, str]:
    """The last age, if the rates or the caller set one, and the kind of ending."""
    shortest = min(range(len(moves)), key=lambda at: given[at].runs_out)
    runs_out = given[shortest].runs_out
    dying = dict.fromkeys((origin for origin, _ in moves), inf)
    for (origin, target), rate in zip(moves, given, strict=True):
        if _is_death(target):
            dying[origin] = min(dying[origin], rate.certain)
    all_dead = max(dying.values())
    asked = inf if end_age is None else whole_age("end_age", end_age, start + 1)
    if runs_out < min(asked, all_dead) and asked < inf:
        raise InputError(
            f"The rates {_between(moves[shortest])} stop at age {runs_out - 1:g}, so end_age must "
            f"be {runs_out:g} at most, but it is {asked}.",
            fields=["end_age"],
        )
    if (end := min(asked, all_dead, runs_out)) <= start:
        raise InputError(f"The rates have no age in common from {start} on.")
    if end == inf:
        return None, "endless"
    return int(end), "open" if runs_out < min(asked, all_dead) else "closed"


def _followed_out(until: Callable[[int], MultiState], start: int) -> MultiState:
    """The model that runs until next to none are left of those who reach the oldest usual age."""
    old, years = max(LISTED_AGE, start), 16
    while True:
        model = until(end := min(old + years, HIGHEST_AGE))
        live = model.transitions.live
        left = model.transitions.chances(np.array(float(old)), np.array(float(end)))
        if (most := left[np.ix_(live, live)].sum(axis=1).max()) < NEGLIGIBLE:
            return model
        if end == HIGHEST_AGE:
            return model._with(model.transitions.series, model.is_yearly, "open")
        # Enough if the forces stay as they are, but a short step if they may be growing.
        enough = years * np.log(NEGLIGIBLE) / min(np.log(most), -1e-9)
        years = min(ceil(1.05 * enough), 4 * years if years < 256 else HIGHEST_AGE)
