"""Rebuild the bundled tables: python scripts/build_tables.py [FOLDER]. Needs the extra `soa`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from commute.mortality.multi_state import MultiState
from commute.mortality.one_life import LifeTable
from commute.mortality.select import SelectTable
from commute.mortality.source import Source
from commute.table_files.catalogue import soa_path
from commute.table_files.stored_tables import Storable
from commute.table_files.write_table import write_table
from commute.table_files.xtbml_tables import read_xtbml, read_xtbml_scale

DICKSON = "Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent Risks"
BOWERS = "Bowers, Gerber, Hickman, Jones and Nesbitt, Actuarial Mathematics"

# Makeham's A, B and c.
SULT = (0.00022, 2.7e-6, 1.124)
ILT = (0.0007, 0.00005, 10**0.04)
ILT_CHILDHOOD = (
    *(100000, 97957.83, 97826.2628, 97706.5528, 97596.7404, 97495.0348, 97399.7822),
    *(97309.5023, 97222.8579, 97138.6629, 97055.8813, 96973.6264, 96891.16, 96807.8758),
)

# The start of a name, its title, and the SOA's numbers for males and for females.
SOA_TABLES = (
    ("cso1980-{}", "1980 CSO, {}", 42, 36),
    ("cso2001-{}", "2001 CSO, {} composite", 1136, 1139),
    ("cso2001-{}-nonsmoker", "2001 CSO, {} nonsmoker", 1137, 1140),
    ("cso2001-{}-smoker", "2001 CSO, {} smoker", 1138, 1141),
    ("cso2017-{}", "2017 loaded CSO, {} composite", 3287, 3288),
    ("cso2017-{}-nonsmoker", "2017 loaded CSO, {} nonsmoker", 3291, 3292),
    ("cso2017-{}-smoker", "2017 loaded CSO, {} smoker", 3293, 3294),
    ("iam2012-{}", "2012 IAM period table, {}", 2585, 2586),
    ("iam2012-{}-basic", "2012 IAM basic table, {}", 2581, 2582),
    ("g2-{}", "Projection scale G2, {}", 2583, 2584),
)


def makeham_q(law: tuple[float, float, float], age: int, year: int = 0, fade: float = 1) -> float:
    """q for a year in which the force at time s is fade^(2 - year - s) (A + B c^(age + s))."""
    A, B, c = law

    def integral(base: float) -> float:
        return (base - 1) / math.log(base) if base != 1 else 1

    return -math.expm1(
        -(fade ** (2 - year)) * (A * integral(1 / fade) + B * c**age * integral(c / fade))
    )


def textbook_tables() -> Iterator[Storable]:
    """As plain yearly rates, so that deaths are by default uniform over each year."""
    law = "Makeham's law with A = 0.00022, B = 2.7e-6 and c = 1.124, closed at 130"
    source = Source(f"Standard Ultimate Life Table. {DICKSON}", notes=(law,))
    q = [makeham_q(SULT, age) for age in range(20, 130)]
    sult = LifeTable.from_qx([*q, 1], 20, name="sult", source=source)
    yield sult

    select = [[makeham_q(SULT, x + t, t, 0.9) for t in (0, 1)] for x in range(20, 130)]
    select[-1][1] = 1
    law = "the SULT's force times 0.9^(2 - s) in the first two years"
    source = Source(f"Standard Select Survival Model. {DICKSON}", notes=(law,))
    yield SelectTable([*select, [1, math.nan]], sult, 20, name="sssm", source=source)

    l = ILT_CHILDHOOD
    q = [(l[age] - l[age + 1]) / l[age] for age in range(13)]
    q += [makeham_q(ILT, age) for age in range(13, 140)]
    law = "from age 13, Makeham's law with A = 0.0007, B = 0.00005 and c = 10^0.04, closed at 140"
    source = Source(f"Illustrative Life Table. {BOWERS}", notes=(law,))
    yield LifeTable.from_qx([*q, 1], name="ilt", source=source)

    def dying(x: np.ndarray) -> np.ndarray:
        return np.asarray(0.0005 + 7.58e-5 * np.exp(0.087 * x))

    forces = {
        ("healthy", "sick"): lambda x: 0.0004 + 3.47e-6 * np.exp(0.138 * x),
        ("healthy", "dead"): dying,
        ("sick", "healthy"): lambda x: 3.47e-6 * np.exp(0.138 * (110 - x)),
        ("sick", "dead"): lambda x: 1.4 * dying(x),
    }
    law = (
        "the forces are 0.0004 + 3.47e-6 exp(0.138 x) to sick, 3.47e-6 exp(0.138 (110 - x)) back, "
        "and 0.0005 + 7.58e-5 exp(0.087 x) to dead, times 1.4 if sick; closed at 140"
    )
    source = Source("Standard Sickness-Death Model. Society of Actuaries", notes=(law,))
    yield MultiState.from_forces(forces, end_age=140, name="ssdm", source=source)


def soa_tables() -> Iterator[Storable]:
    for pattern, title, *numbers in SOA_TABLES:
        for sex, number in zip(("male", "female"), numbers, strict=True):
            name = pattern.format(sex)
            read = read_xtbml_scale if name.startswith("g2") else read_xtbml
            table = read(soa_path(f"soa:{number}").read_bytes(), name)
            source = Source(
                f"{title.format(sex)}, age nearest birthday. "
                f"Society of Actuaries, Mortality and Other Rate Tables, table {number}"
            )
            if isinstance(table, SelectTable):
                ultimate = table.ultimate.named(f"{name} ultimate", source)
                table = SelectTable(table.select_rates, ultimate, table.min_age)
            yield table.named(name, source)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "tables"
    )
    folder = parser.parse_args().folder
    folder.mkdir(exist_ok=True)
    for table in (*textbook_tables(), *soa_tables()):
        write_table(table, folder / f"{table.name}.csv")
        print(f"{table.name}: {table.source}")


if __name__ == "__main__":
    main()
