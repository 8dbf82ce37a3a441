"""The symbols of an explanation, and the words that define them."""

from __future__ import annotations

from math import inf

from commute.basis.frequency import MID_YEAR
from commute.basis.interest import Interest
from commute.basis.patterns import LEVEL, ByYear, Pattern, Whenever
from commute.basis.payments import Payments
from commute.contracts.bonus import BonusSoFar
from commute.mortality.table import Table
from commute.parsing.spelling import PatternParser

BAR = "\N{COMBINING MACRON}"


def subscript(number: int) -> str:
    return str(number).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def paid(letter: str, frequency: float) -> str:
    """N, N⁽¹²⁾, or N with a bar."""
    if frequency == inf:
        return letter + BAR
    if frequency == MID_YEAR:
        return letter + "ᵐⁱᵈ"
    raised = f"({frequency:.0f})".translate(str.maketrans("(0123456789)", "⁽⁰¹²³⁴⁵⁶⁷⁸⁹⁾"))
    return letter if frequency == 1 else letter + raised


def annuity(payments: Payments) -> str:
    return paid("a" if payments.immediate or payments.frequency == inf else "ä", payments.frequency)


def age(table: Table, at_issue: float, time: float) -> str:
    """The attained age; on a select table, the age at selection and the years since."""
    if not table.has_select_rates:
        return f"{at_issue + time:.12g}"
    return f"[{at_issue:.12g}]" + (f"+{time:.12g}" if time else "")


def discounted(interest: Interest, from_issue: bool) -> str:
    if interest.is_flat and not from_issue:
        return "v^x l(x), where v = 1 / (1 + i) and l(x) is the number alive at age x"
    return "the number alive at age x, discounted to the start"


def column(payments: Payments, twice: bool = False) -> tuple[str, str]:
    """The name and the definition of N, S, M or R for a flow."""
    once, again = (_name(letter, payments) for letter in ("MR" if payments.on_death else "NS"))
    if twice:
        return again, f"the sum of {once}(z) for z = x, x+1, ..."
    return once, f"the sum, for z = x, x+1, ..., of {_one_year(payments)}"


def weighted_column(payments: Payments, mark: str, end: float) -> tuple[str, str]:
    until = f" up to duration {end:.12g}" if end < inf else ""
    name = _name("M" if payments.on_death else "N", payments, mark)
    return (
        name,
        f"the sum, for z = x, x+1, ...{until}, of {_one_year(payments)}{weights(payments)}",
    )


def part_year(payments: Payments, mark: str) -> tuple[str, str]:
    what = "claims" if payments.on_death else "payments"
    return "Δ" + _name("M" if payments.on_death else "N", payments, mark), (
        f"D(x) × the value at x of the {what} in the rest of the year that is under way"
        + weights(payments)
    )


def broken_year(payments: Payments, mark: str, until: float) -> tuple[str, str]:
    what = "claims" if payments.on_death else "payments"
    return "Δ" + _name("M" if payments.on_death else "N", payments, mark), (
        f"D(x) × the value at x of the {what} in the part of a year up to duration {until:.12g}"
        + weights(payments)
    )


def _name(letter: str, payments: Payments, mark: str = "") -> str:
    arrears = "ᵃ" if payments.immediate else ""
    return (
        paid(letter, payments.frequency)
        + arrears
        + mark
        + (f"[{payments.cause}]" if payments.cause else "")
    )


def _one_year(payments: Payments) -> str:
    m = payments.frequency
    if payments.on_death:
        usual = {1: "at the end of the year", inf: "at once", MID_YEAR: "at mid-year"}
        when = usual.get(m, f"at the end of the 1/{m} year")
        if m == 1 and not payments.cause:
            return "C(z) = v q(z) D(z)"
        event = f'exit by the cause "{payments.cause}"' if payments.cause else "death"
        return f"D(z) × the value at z of 1 paid {when} on {event} within a year"
    if m == 1:
        return "D(z+1)" if payments.immediate else "D(z)"
    how = f"in {m} instalments in {'arrears' if payments.immediate else 'advance'}"
    return f"D(z) × the value at z of that year's 1, paid {'continuously' if m == inf else how}"


def weights(payments: Payments) -> str:
    found = []
    if payments.refunding is not None:
        rate = payments.refund_interest
        interest = f", with interest at {100 * rate:.10g}% a year" if rate else ""
        found.append(f"the premiums paid by the time of death{interest}")
    elif isinstance(payments.pattern, BonusSoFar):
        found.append("the bonus so far on a sum of 1")
    elif isinstance(payments.pattern, Whenever):
        found += ["0 where no benefit is paid"] * (payments.pattern.pattern != LEVEL)
    elif payments.pattern != LEVEL:
        found.append(f"the amount ({_in_words(payments.pattern)})")
    if payments.by_policy_year != LEVEL:
        found.append(f"the policy year's figure ({_in_words(payments.by_policy_year)})")
    if payments.inflation:
        found.append(f"inflation of {100 * payments.inflation:.10g}% a year since issue")
    return ", times " + " and ".join(found) if found else ""


def _in_words(pattern: Pattern) -> str:
    if isinstance(pattern, ByYear):
        # These may be amounts of money, which the parser would show as percentages.
        return ", ".join(f"{value:.10g}" for value in pattern.values) + ", ..."
    # The parser knows the patterns that a user can type, and calls any other level.
    words = PatternParser().show(pattern)
    return "as the contract sets it" if words == "level" else words
