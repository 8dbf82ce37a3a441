"""From any kind of table to the q and l that its printed columns are made of."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.cells import Cells
from commute.arrays.evaluate import evaluate
from commute.arrays.types import Floats, Keys
from commute.basis.columns import Columns
from commute.basis.interest import Interest
from commute.errors import InputError
from commute.mortality.horizon import MOST_YEARS, horizon, whole_years
from commute.mortality.lives import LEANING
from commute.mortality.models import Status
from commute.mortality.rates import survivors
from commute.mortality.table import Table


def table_columns(table: Table, interest: Interest) -> Columns:
    """The columns that serve every age: those of the table, or of its ultimate part."""
    shared = table.by_age
    if shared is None or not interest.is_flat:
        wanted = (
            ", birth_year=..." * table.needs_birth_year + ", second_age=..." * table.has_two_lives
        )
        raise InputError(
            "These columns differ from one life to the next. Ask for those of one: "
            f"basis.columns_for(age{wanted}), or to_frame with the same arguments."
        )
    return _columns(shared, interest, {"age": np.array(float(shared.min_age))})


def life_columns(table: Table, interest: Interest, keys: Mapping[str, Argument]) -> Columns:
    """The columns of one life or couple, from the age at issue."""
    for name, argument in keys.items():
        if argument.values.ndim:
            raise InputError(f"Columns are for one life, so {name} must be one number.")
        if name.endswith("age"):
            argument.whole()
    table.check(keys)
    life: dict[str, Floats] = {}

    def admit(cells: Cells) -> Floats:
        table.admit(cells)
        life.update(cells)
        return np.zeros(())

    evaluate(admit, keys)
    return _columns(table, interest, life)


def _columns(table: Table, interest: Interest, life: Keys) -> Columns:
    status, age = table.statuses(None).cover, int(life["age"])
    if status is None:
        raise InputError(
            f'"{table.name}" has no columns of its own. Its annuities come from those of '
            "joint_life(first, second) and of the two lives."
        )
    with np.errstate(all="ignore"):
        lifespan = max(float(model.lifespan(life)) for _, model in status)
        listed = whole_years(np.array(lifespan if lifespan < inf else table.max_age + 1 - age))
        years = listed if lifespan < inf else _enough_years(status, interest, life, listed)
        causes = table.causes if table.has_decrements else ()
        times = np.arange(float(years))
        alive, q = _alive_and_rate(status, life, times)
        q_by_cause = {cause: status[0][1].rate(life, times, cause) for cause in causes}
        l, v = table.l_at_issue(life) * alive, _discount(interest, age, years)
        ages = range(age, age + listed)
        return Columns(ages, q, l, v, q_by_cause, _leans_on(status, life, alive))


def _alive_and_rate(status: Status, life: Keys, times: Floats) -> tuple[Floats, Floats]:
    rates = [(weight, model.rate(life, times)) for weight, model in status]
    if len(rates) == 1:
        return survivors(rates[0][1], 1.0), rates[0][1]
    alive = sum((weight * survivors(q, 1.0) for weight, q in rates), np.zeros(()))
    dying = sum((weight * survivors(q, 1.0) * q for weight, q in rates), np.zeros(()))
    return alive, np.where(alive > 0, np.clip(dying / alive, 0, 1), 1.0)


def _enough_years(status: Status, interest: Interest, life: Keys, listed: int) -> int:
    """The years to sum for a law with no last age: well past those that are listed."""

    def log_terms(years: int) -> Floats:
        times = np.arange(float(years))
        hazards = np.min([np.cumsum(model.hazard(life, times, 1.0)) for _, model in status], axis=0)
        v = _discount(interest, 0, years - 1).reshape(years, -1).T
        return np.asarray(np.log(v) - hazards)

    return horizon(MOST_YEARS, listed, log_terms)


def _discount(interest: Interest, age: int, years: int) -> Floats:
    """v^x for a flat rate. A curve has no meaning before issue, so it runs from there."""
    if not interest.is_flat:
        return np.exp(-interest.log_discount({}, np.zeros(()), np.arange(years + 1.0)))
    i = np.asarray(interest.keys["interest"].values, float)
    if i.size * years > 2**24:
        raise InputError(
            f"Columns for {i.size:,} rates of interest are too large. Use the factors."
        )
    return np.asarray((1 + i) ** -np.arange(age, age + years + 1.0).reshape(-1, *(1,) * i.ndim))


def _leans_on(status: Status, life: Keys, alive: Floats) -> str | None:
    """The name of an open table whose end the sums lean on."""
    for _, model in status:
        for name, end in model.open_ends(life):
            if end < len(alive) and alive[int(end)] > LEANING * alive[0]:
                return name
    return None
