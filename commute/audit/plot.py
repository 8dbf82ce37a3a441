"""Charts of mortality, premium rates and reserves. Each returns its Matplotlib axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

import numpy as np

from commute.arrays.arguments import flag, instance, key, number
from commute.arrays.types import SNAP, Floats, Numbers
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, collected_warnings
from commute.extras import require_extra
from commute.mortality.lives import Life
from commute.mortality.table import Table
from commute.valuation.premiums import gross_premium, net_premium
from commute.valuation.reserves import reserve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["mortality", "rates", "reserves", "states"]

T = TypeVar("T")
Curve = tuple[str, Floats, Floats]

MOST_CURVES = 40
MOST_YEARS = 200


def mortality(
    *tables: Table | Mapping[str, Table] | list[Table],
    age: int | None = None,
    log: bool = True,
    ax: Axes | None = None,
    **life: Unpack[Life],
) -> Axes:
    """q by age, a curve for each table, on a scale of logarithms unless `log=False`.

    A select table shows its ultimate rates, or with `age` those of a life selected then. Several
    decrements show a curve for each cause. `birth_year` goes to the generational tables only. A
    mapping names the curves. The closing q = 1 of a table is left out.

    >>> ax = cm.plot.mortality(cm.load_table("cso1980-male"), cm.load_table("cso2017-male"))
    >>> [line.get_label() for line in ax.lines]
    ['cso1980-male', 'cso2017-male, ultimate']
    """
    named: list[tuple[str, Table]] = []
    for given in tables:
        for one in given if isinstance(given, list | tuple) else [given]:
            named += _named("table", one, Table)
    curves = [curve for name, table in named for curve in _rates_of(name, table, age, life)]
    ax = _draw(curves, "Age", "q: the chance of dying within a year", ax)
    if flag("log", log):
        ax.set_yscale("log", nonpositive="mask")
    return ax


def rates(
    policy: Policy | Mapping[str, Policy],
    basis: Basis | Mapping[str, Basis],
    expenses: Expenses | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The net premium by age, and with `expenses` the gross premium too.

    The policy's `age` is a list of ages. A mapping of policies, or of bases, names a curve each.

    >>> plans = {f"{n} years": cm.Policy.term_life(range(20, 61), n, 1000) for n in (10, 20)}
    >>> len(cm.plot.rates(plans, cm.Basis(cm.load_table("sult"), 0.05)).lines)
    2
    """
    curves: list[Curve] = []
    for name, one, on in _pairs(policy, basis):
        ages, net = np.asarray(one.age, float), np.asarray(net_premium(one, on))
        if ages.ndim != 1 or net.shape != ages.shape:
            raise InputError(
                "A curve of rates needs a policy whose age is a list, as in age=range(20, 66). "
                "For several terms or rates of interest, pass a mapping with one for each curve."
            )
        order = ages.argsort()
        curves.append((_label(name, "net" * (expenses is not None)), ages[order], net[order]))
        if expenses is not None:
            gross = np.asarray(gross_premium(one, on, expenses))
            curves.append((_label(name, "gross"), ages[order], gross[order]))
    what = "Yearly net premium" if expenses is None else "Yearly premium"
    return _draw(curves, "Age at issue", what, ax)


def reserves(
    policy: Policy | Mapping[str, Policy],
    basis: Basis | Mapping[str, Basis],
    method: str | list[str] = "net",
    *,
    durations: Numbers = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The reserve by duration, at each anniversary unless `durations` are given.

    A mapping of policies or of bases, or a list of methods, gives a curve each. `options` are
    those of `reserve`; of several methods, each takes those that it has a use for. On a
    multi-state model there is a curve for each state that can be left, unless `state` is given.

    >>> policy, basis = cm.Policy.endowment(40, 20, 1000), cm.Basis(cm.load_table("sult"), 0.05)
    >>> float(cm.plot.reserves(policy, basis, ["net", "fpt"]).lines[0].get_ydata()[-1])
    1000.0
    """
    methods = list(method) if isinstance(method, list | tuple) else [method]
    curves: list[Curve] = []
    for name, one, on in _pairs(policy, basis):
        if one.shape or any(rate.values.ndim for rate in on.interest.keys.values()):
            raise InputError(
                "A curve of reserves is for one policy at one rate of interest. For several, pass "
                "a mapping with one for each curve."
            )
        times = _anniversaries(one, on) if durations is None else _times(durations)
        for way in methods:
            own = options if len(methods) == 1 else _options_for(way, methods, options)
            by_state = on.table.has_states and "state" not in own
            for state in on.model_for("state").live_states if by_state else [""]:
                given = {**own, "state": state} if state else own
                values = np.asarray(reserve(one, on, times, way, **given))
                curves.append((_label(name, way * (len(methods) > 1), state), times, values))
    return _draw(curves, "Years since issue", "Reserve per policy in force", ax)


def states(model: Table, age: float, state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The chance of each state of a multi-state model, by age, for one in `state` at `age`.

    >>> [line.get_label() for line in cm.plot.states(cm.load_table("ssdm"), 40).lines]
    ['healthy', 'sick', 'dead']
    """
    own = Basis(instance("model", model, Table)).model_for("plot.states")
    age = number("age", age)
    years = np.arange(
        0, min(own.max_age + 1 - age, MOST_YEARS) + SNAP, 1 if own.is_yearly else 0.25
    )
    with collected_warnings():
        left = np.asarray(own.probability(age, years, state))
        years = years[(years <= own.max_age - age) & (np.append(1, left[:-1]) > 1e-4)]
    curves = [(to, age + years, own.probability(age, years, state, to)) for to in own.states]
    return _draw(curves, "Age", f"Chance, for one who is {state or own.states[0]} at {age:g}", ax)


def _named(what: str, given: T | Mapping[str, T], kind: type) -> list[tuple[str, T]]:
    pairs = given.items() if isinstance(given, Mapping) else [("", given)]
    return [(str(name), instance(what, one, kind)) for name, one in pairs]


def _pairs(
    policy: Policy | Mapping[str, Policy], basis: Basis | Mapping[str, Basis]
) -> list[tuple[str, Policy, Basis]]:
    policies, bases = _named("policy", policy, Policy), _named("basis", basis, Basis)
    return [(_label(first, second), one, on) for first, one in policies for second, on in bases]


def _label(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _rates_of(name: str, table: Table, age: int | None, life: Life) -> list[Curve]:
    name, own = name or table.name, life.copy()
    table.refuse_states("A chart of q", "Use plot.states.")
    if table.has_two_lives:
        raise InputError(f'"{table.name}" has two lives. Plot table.first and table.second.')
    if table.needs_birth_year and "birth_year" in own:
        table = table.for_birth_year(own["birth_year"])
        name = _label(name, f"born {own['birth_year']}")
    own.pop("birth_year", None)
    if table.is_select:
        name = _label(name, "ultimate" if age is None else f"selected at {age}")
        table = (table.by_age or table) if age is None else table
    first = table.min_age if age is None else age
    ages = np.arange(float(first), max(table.max_age, first) + 1)
    # An ordinary table is asked by age, since a rating can end a life before the table ends.
    asked: tuple[Numbers, Numbers] = (ages, 0)
    if table.is_select:
        with collected_warnings():
            ages = ages[np.asarray(table.survival(first, ages - first, **own)) > 0]
        asked = (first, ages - first)
    curves = []
    for cause in table.causes or [None]:
        q = np.asarray(table.q(*asked, cause=cause, **own))
        curves.append((_label(name, cause or ""), ages[q < 1], q[q < 1]))
    return curves


def _anniversaries(policy: Policy, basis: Basis) -> Floats:
    """To the end of the contract, or for as long as more than one in a million is left."""
    end = float(policy.deferral + (np.inf if policy.term is None else policy.term))
    times = np.unique(np.minimum(np.arange(MOST_YEARS + 1.0), end))
    life = {name: given.public for name, given in policy.terms.lives.items()}
    table = basis.table.until_first_death  # The reserve is that while both are alive.
    chance = basis.model_for("state").probability if table.has_states else table.survival
    with collected_warnings():
        left = np.asarray(chance(years=times, **life)) > 1e-6
    return times if left[:-1].all() and times[-1] == end else times[left]


def _times(durations: Numbers) -> Floats:
    return np.unique(np.asarray(key("durations", durations).values, float))


def _options_for(method: str, methods: list[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that this method takes. One that none takes is kept, so that it is refused."""
    on_premiums = ["zillmer"] * (options.get("zillmer_on") == "premium_sum")
    users = {"expenses": ["gross", *on_premiums], "zillmer": ["zillmer"], "zillmer_on": ["zillmer"]}
    return {
        name: value
        for name, value in options.items()
        if method in users.get(name, [method]) or not set(users[name]) & set(methods)
    }


def _draw(curves: list[Curve], across: str, up: str, ax: Axes | None) -> Axes:
    require_extra("plot", "A chart")
    import matplotlib.pyplot as plt
    from matplotlib.ticker import MaxNLocator

    if not 0 < len(curves) <= MOST_CURVES:
        raise InputError(f"A chart needs 1 to {MOST_CURVES} curves, but it has {len(curves)}.")
    if ax is None:
        ax = plt.subplots(figsize=(8, 4.8), layout="constrained")[1]
    for label, x, y in curves:
        dashes = ("-", "--", ":", "-.")[len(ax.lines) // 10 % 4]
        ax.plot(x, y, dashes, label=label, linewidth=1.8, marker="o" if len(x) < 3 else "")
    ax.set(xlabel=across, ylabel=up)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if max(np.abs(y).max(initial=0) for _, _, y in curves) >= 1000:
        ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.grid(color="0.9")
    ax.spines[["top", "right"]].set_visible(False)
    if named := [line for line in ax.lines if not str(line.get_label()).startswith("_child")]:
        # Between two dollar signs Matplotlib would read a name as mathematics.
        labels = [str(line.get_label()).replace("$", r"\$") for line in named]
        ax.legend(named, labels, frameon=False)
    return ax
