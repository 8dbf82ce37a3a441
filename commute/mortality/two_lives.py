"""Two lives. Every status is a weighted sum of three: the first, the second, and both."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from commute.arrays.arguments import Argument, choice, number
from commute.arrays.cells import Cells, Check
from commute.arrays.frozen import cached
from commute.arrays.types import Keys
from commute.errors import InputError, Mention
from commute.mortality.models import Competing, Force, Model, Status, Statuses
from commute.mortality.one_life import GenerationalTable, SingleLife
from commute.mortality.rates import RADIX
from commute.mortality.source import Source
from commute.mortality.table import Table

if TYPE_CHECKING:
    import pandas as pd

# What a status is worth while both live, while only the first does, and while only the second.
Shares = tuple[float, float, float]
BOTH: Shares = (1, 0, 0)
EITHER: Shares = (1, 1, 1)
FIRST: Shares = (1, 1, 0)
WIDOWED: Shares = (0, 0, 1)
SECOND: Shares = (1, 0, 1)

STATUSES = ("joint_life", "last_survivor", "reversionary", "joint_and_survivor")


class TwoLives(Table):
    """Two lives, each on its own table. Calls take `age` and `second_age`.

    `rating` and `birth_year` are those of the first life, and `second_rating` and
    `second_birth_year` of the second, whose year of birth otherwise follows from the two ages.
    The cause of a death is "first", "second", or "both" by the common shock.
    """

    first: SingleLife
    second: SingleLife
    status: str
    common_shock: float
    share: float
    reduces_on: str
    has_two_lives = True
    causes = ("first", "second", "both")

    def __init__(
        self,
        first: Table,
        second: Table,
        status: str,
        common_shock: float = 0,
        share: float = 1,
        reduces_on: str = "first",
        *,
        name: str | None = None,
        source: Source | None = None,
    ) -> None:
        for which, table in (("first", first), ("second", second)):
            if isinstance(table, Table):
                table.refuse_lapses("One of two lives (they lapse together)")
            if not isinstance(table, SingleLife):
                raise InputError(
                    f"{which} must be a life, select or generational table, but it is {table!r}."
                )
        self._set(
            first=first,
            second=second,
            status=choice("status", status, STATUSES),
            common_shock=number("common_shock", common_shock, 0, 100),
            share=number("share", share, 0, 1),
            reduces_on=choice("reduces_on", reduces_on, ("first", "either")),
            min_age=first.min_age,
            max_age=first.max_age,
        )
        described = f"{status.replace('_', ' ')} of {first.name} and {second.name}"
        self._label(described if name is None else name, source)

    @property
    def is_closed(self) -> bool:
        return self.first.is_closed and self.second.is_closed

    def closed(self) -> Table:
        raise InputError(f'"{self.name}" has two lives. Close the table of each life instead.')

    def to_frame(self) -> pd.DataFrame:
        """The two tables side by side."""
        import pandas as pd

        return pd.concat({"first": self.first.to_frame(), "second": self.second.to_frame()}, axis=1)

    def _content(self) -> Iterable[object]:
        tables = self.first.checksum, self.second.checksum
        return *tables, self.status, self.common_shock, self.share, self.reduces_on

    @property
    def max_issue_age(self) -> int:
        return self.first.max_issue_age

    @property
    def status_options(self) -> dict[str, Any]:
        options = {"status": self.status, "common_shock": self.common_shock}
        if self.status == "joint_and_survivor":
            options |= {"share": self.share, "reduces_on": self.reduces_on}
        return options

    @property
    def until_first_death(self) -> TwoLives:
        return joint_life(self.first, self.second, self.common_shock)

    @cached
    def until_last_death(self) -> TwoLives:
        return last_survivor(self.first, self.second, self.common_shock)

    def with_mortality_times(self, factor: float) -> TwoLives:
        first, second = (table.scaled(factor) for table in self.each_life)
        return TwoLives(first, second, self.status, self.common_shock, self.share, self.reduces_on)

    @property
    def each_life(self) -> tuple[SingleLife, SingleLife]:
        return self.first, self.second

    @property
    def by_age(self) -> None:
        return None

    def _ultimate_only(self) -> TwoLives:
        first, second = (life.without_selection() for life in self.each_life)
        return TwoLives(first, second, **self.status_options)

    def l_at_issue(self, life: Keys) -> float:
        second = {
            name.removeprefix("second_"): life[name] for name in life if name.startswith("second_")
        }
        return self.first.l_at_issue(life) * self.second.l_at_issue(second) / RADIX

    def check(self, keys: Mapping[str, Argument]) -> None:
        if "second_age" not in keys:
            raise InputError(
                f'"{self.name}" is a table of two lives, so it needs {Mention("second_age")}.'
            )
        born, second_born = keys.get("birth_year"), keys.get("second_birth_year")
        follows = self.second.needs_birth_year and second_born is None and born is not None
        only_for_second = follows and not self.first.needs_birth_year
        self.first.check_life(keys["age"], None if only_for_second else born)
        if follows:
            SingleLife.check_life(self.second, keys["second_age"], None)
        else:
            self.second.check_life(keys["second_age"], second_born)

    def admit(self, cells: Cells) -> None:
        if isinstance(self.second, GenerationalTable) and "second_birth_year" not in cells:
            born = np.round(cells["birth_year"] + cells["age"] - cells["second_age"])
            cells["second_birth_year"] = born
            low, high = self.second.first_birth_year, self.second.last_birth_year
            rule = f"The second life must be born from {low} to {high}"
            shown = ("birth_year", "age", "second_age")
            cells.flag_invalid((born < low) | (born > high), Check(rule, shown))
        self.first.admit(cells)
        self.second.admit(cells, "second_")

    def shares(self) -> tuple[Shares, Shares]:
        """What keeps a contract in force, and what an annuity pays, in each state."""
        if self.status == "joint_and_survivor":
            return EITHER, (1, self.share if self.reduces_on == "either" else 1, self.share)
        if self.status == "reversionary":
            return SECOND, WIDOWED
        return (BOTH, BOTH) if self.status == "joint_life" else (EITHER, EITHER)

    @property
    def states_in_force(self) -> tuple[str, ...]:
        in_force = zip(("both", "first", "second"), self.shares()[0], strict=True)
        return tuple(who for who, share in in_force if share)

    def check_premiums_until(self, until: str, refund_years: Argument) -> None:
        if until == "first_death" and self.status == "last_survivor":
            must = "be 0 if premiums stop at the first death but the cover runs to the second"
            refund_years.within(0, 0, must)
        if until == "second_death" and self.status in ("joint_life", "reversionary"):
            raise InputError(
                f'Premiums cannot run to the second death on a "{self.status}" status.',
                fields=["premiums_until"],
            )

    def _statuses(self, curve: str | None, alive: str) -> Statuses:
        alive = choice("alive", alive, ("both", "first", "second"))
        if alive != "both" and self.status == "joint_life":
            raise InputError(
                f"{Mention('alive', alive)} has no meaning: a joint life ends at the first death."
            )
        shock = (("both", Force(self.common_shock)),) if self.common_shock else ()
        one, other = (
            ("first", self.first.model(curve)),
            ("second", self.second.model(curve, "second_")),
        )
        models: dict[str, Model] = {
            "both": Competing((one, other, *shock)),
            "first": Competing((one, *shock)),
            "second": Competing((other, *shock)),
        }

        def status(shares: Shares) -> Status:
            both, first, second = shares
            weights = {"first": first, "second": second, "both": both - first - second}
            living = weights if alive == "both" else [alive]
            return tuple((float(weights[who]), models[who]) for who in living if weights[who])

        in_force, annuity = map(status, self.shares())
        insurable = self.status in ("joint_life", "last_survivor")
        cover, premiums = (in_force, in_force) if insurable else (None, status(BOTH))
        statuses = Statuses(models[alive], in_force, annuity, cover, premiums, status(BOTH))
        return statuses._replace(member=status(FIRST), widowed=status(WIDOWED))


def joint_life(first: SingleLife, second: SingleLife, common_shock: float = 0) -> TwoLives:
    """The status that lasts while both live.

    `common_shock` is a constant force, on top of both tables, that kills both lives at once.

    >>> ilt = cm.load_table("ilt")
    >>> round(cm.Basis(cm.joint_life(ilt, ilt), 0.06).annuity(40, second_age=50), 4)
    12.4784
    """
    return TwoLives(first, second, "joint_life", common_shock)


def last_survivor(first: SingleLife, second: SingleLife, common_shock: float = 0) -> TwoLives:
    """The status that lasts while either lives. At a later duration, both are taken as alive."""
    return TwoLives(first, second, "last_survivor", common_shock)


def reversionary(first: SingleLife, second: SingleLife, common_shock: float = 0) -> TwoLives:
    """The status of an annuity paid to the second life once the first has died: a(y) - a(xy)."""
    return TwoLives(first, second, "reversionary", common_shock)


def joint_and_survivor(
    first: SingleLife,
    second: SingleLife,
    share: float,
    reduces_on: str = "first",
    common_shock: float = 0,
) -> TwoLives:
    """The status of an annuity of which `share` continues to the survivor.

    It falls to that share when the first life dies, or with `reduces_on="either"` at the first
    death, whichever life that is.
    """
    return TwoLives(first, second, "joint_and_survivor", common_shock, share, reduces_on)
