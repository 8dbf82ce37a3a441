"""Rows that can be valued, but perhaps not as their writer meant."""

from __future__ import annotations

import numpy as np

from commute.portfolio.column_plan import ColumnPlan
from commute.portfolio.policy_rows import PolicyRows, filled
from commute.portfolio.run_options import table_of

# A longer waiting period, in years, is more likely a number of weeks or months.
_LONGEST_WAIT = 2
# The fields of a pension that would change the value of an annuity too.
_FOR_PENSIONS = ("retirement_age", "revaluation", "increase", "spouse_share")


def add_doubts(rows: PolicyRows, plan: ColumnPlan) -> None:
    """Raise the doubts, then leave the rows with only the fields that their products take."""
    _doubt_months(rows, plan)
    _doubt_annuities(rows, plan)
    if "waiting" in plan.positions and not plan.units.get("waiting"):
        header = plan.headers[plan.positions["waiting"]]
        weeks = plan.options.offer("columns", {"waiting": f"{header}:weeks"})
        rows.doubt(
            rows.where("waiting", lambda years: years > _LONGEST_WAIT),
            f'The numbers in "{header}" are read as years. Give their unit, as in {weeks}.',
        )
    if "method" in plan.positions:
        has_lapses = np.array([*map(bool, rows.setting("lapses"))])[rows.assumptions.codes]
        counts_them = rows.where("basis", lambda basis: table_of(basis).lapses)
        rows.faults.add(
            has_lapses & (counts_them != rows.where("method", "gross".__eq__)),
            "Lapses count only under the gross method, so this row's method must be its "
            "product's. Give it a product of its own in the book.",
        )
    if "count" in plan.positions:
        default = plan.options.offer("defaults", {"count": 1})
        rows.doubt(
            np.isnan(rows.number("count")), f"count is blank. If that means 1, add {default}."
        )
    if "premium" in plan.positions:
        blank = np.isnan(rows.number("premium")) & ~rows.is_pension & ~rows.paid_up
        rows.note(blank, "Premiums not given", "where premium is blank, the method's own is taken")
    rows.doubt(
        rows.paid_up & (rows.number("refund_years") > rows.number("duration")),
        "The premiums that a paid-up policy has paid are not known, so their refund is left out. "
        "Put it in death_benefit, and make refund_years 0.",
    )
    pays_on = rows.of_kind(lambda kind: kind.name in ("term_fix", "family_income"))
    pays_on |= rows.number("spouse_share") > 0
    rows.note(
        rows.ended & (pays_on | (rows.number("guarantee") > rows.number("duration"))),
        "Ended",
        "nothing is reserved, though after a death some payments go on. Give them a row",
    )
    for name in (*_FOR_PENSIONS, "married"):
        if name in rows.numbers:
            rows.numbers[name] = np.where(rows.is_pension, rows.numbers[name], np.nan)


def _doubt_months(rows: PolicyRows, plan: ColumnPlan) -> None:
    age, term, duration = (rows.number(name) for name in ("age", "term", "duration"))
    with np.errstate(invalid="ignore"):  # in bad rows
        end = term + filled(rows.number("deferral"), 0)
        long_ago = (age + duration > 110) | (duration > np.maximum(3 * end, end + 25))
        like_months = {
            "duration": (duration > end) & (duration <= 12 * end) & long_ago,
            "term": rows.of_kind(lambda kind: kind.term == "needed")
            & (term >= 120)
            & (term % 12 == 0),
        }
    for name, where in like_months.items():
        if name in plan.positions and not plan.units.get(name):
            header = plan.headers[plan.positions[name]]
            months, years = (
                plan.options.offer("columns", {name: f"{header}:{unit}"})
                for unit in ("months", "years")
            )
            rows.doubt(
                where,
                f'The numbers in "{header}" look like months, but are read as years. If they are '
                f"months, add {months}; if not, {years}.",
            )


def _doubt_annuities(rows: PolicyRows, plan: ColumnPlan) -> None:
    offer = plan.options.offer
    annuity = rows.where("product", "annuity".__eq__)
    as_pension = offer("product", "pension")
    if "product" in plan.positions:
        as_pension = offer("codes", {"product": {"annuity": "pension"}})
    if plan.options.book and any(one.kind.is_annuity for one in plan.options.book.products):
        as_pension = 'kind = "pension"'
    for name in [name for name in _FOR_PENSIONS if name in plan.positions]:
        header = plan.headers[plan.positions[name]]
        given = rows.number(name) > 0
        if (reading := rows.unreadable[name]).reasons:
            given |= np.isin(reading.codes, list(reading.reasons))
        add = rows.faults.add if name == "increase" else rows.doubt
        # With a deferral, a retirement age is only a record of where it came from.
        add(
            given
            & ~rows.is_pension
            & (name != "retirement_age" or annuity & ~(rows.number("deferral") > 0)),
            f'The column "{header}" is read only for the product pension. To value these as '
            f"pensions, add {as_pension}; otherwise {offer('ignore', [header])}.",
        )
    unstated = annuity & np.isnan(rows.number("premium_term")) & ~rows.paid_up
    unstated &= ~rows.has_word("premium_term") & np.isnan(rows.number("premium"))
    deferral, duration = filled(rows.number("deferral"), 0), rows.number("duration")
    is_new = unstated & (deferral == 0) & (duration == 0) & plan.options.has_reserves
    text = (
        "An annuity at duration 0 is yet to be bought: its reserve is 0, and its value is under "
        f"net_premium. For one in payment, use the product pension, with {as_pension}. For new "
        'business, give premium_term "single".'
    )
    # Among annuities that have run for some time, a few new ones are to be expected.
    if (annuity & (duration > 0)).any():
        rows.note(is_new, "New annuities", text.rstrip("."))
    else:
        rows.doubt(is_new, text)
    rows.note(
        unstated & (duration < deferral),
        "Deferred annuities",
        "premiums are taken to be paid during the deferral. If none are due, use the product "
        f"pension, with {as_pension}",
    )
    if "premium_frequency" in plan.positions and "benefit_frequency" not in plan.given:
        header = plan.headers[plan.positions["premium_frequency"]]
        rows.doubt(
            (annuity & (deferral == 0) | rows.is_pension)
            & rows.where("premium_frequency", lambda mode: mode != 1)
            & ~rows.has_word("benefit_frequency"),
            f'"{header}" is read as the frequency of premiums, but an annuity in payment has none. '
            f"If it is the payments', add {offer('columns', {'benefit_frequency': header})}; "
            f"if they are yearly, {offer('defaults', {'benefit_frequency': 1})}.",
        )
