"""The table of fields: everything that a user can type, and how it is read and reported.

Flags, the keys of a rate book and the columns of a policy file are made from these rows, and pass
their values on by name. So a new argument of Policy, Expenses or reserve is one more row.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from commute.contracts.expenses import HIGHEST_SHARE
from commute.contracts.policy import HIGHEST_REFUND, PAID_IF, REFUNDS
from commute.contracts.products import ANNUITY, DEATH, ENTRY, MATURITY, PRODUCTS
from commute.mortality.dates import BIRTHDAYS, LEAP_DAYS
from commute.mortality.fractional import CURVES, WOOLHOUSE
from commute.mortality.two_lives import STATUSES
from commute.parsing.contract_spellings import TIMING, BonusParser, RidersParser, Span, States
from commute.parsing.date_spellings import ORDERS, Date
from commute.parsing.spelling import (
    FOR_LIFE,
    MARKS,
    YEARLY_RATE,
    BenefitFrequency,
    ByPolicyYear,
    Frequency,
    InterestRate,
    Label,
    Money,
    Number,
    OneOf,
    Parser,
    PatternParser,
    PremiumTerm,
    Rating,
    Several,
    Share,
    Smoker,
    Switch,
    TableSource,
    Text,
    Years,
)
from commute.valuation.methods import METHODS
from commute.valuation.reserves import APPROXIMATIONS

# What a field is an argument of.
PRODUCT, POLICY, EXPENSES = "ProductKind.policy", "Policy", "Expenses"
RESERVE, CASH_VALUE, BASIS, COUPLE = "reserve", "cash_value", "Basis", "TwoLives"
READING, ADJUSTING, DATES, DATING = "load_table", "build_table", "age_at", "value_portfolio"
LAPSING = "with_lapses"
PENSION, IN_FORCE = "Policy.pension", "a row of a policy file"

# What a field may need in order to have a meaning, as a message says it.
ANNUITIES, TWO_LIVES, GENERATIONS = "annuities", "two lives", "generational tables"
STATES = "multi-state models"
SURVIVORS = '"joint_and_survivor"'

# When the yearly expenses fall, unless they are paid in instalments.
AT_YEAR_START = "at the start of each year"


@dataclass(frozen=True)
class Field:
    """A row of the table.

    parse        reads a value, knows its range, and shows it in a report
    of           what it is an argument of
    subject      its group in a command's help
    default      what the function takes when it is not given
    is_array     it may differ between the policies of one call. Rows are grouped by the others
    aliases      other names for its column or flag
    flags        other names for its flag that the help shows
    only_for     the contracts on which it has a meaning
    on_request   many files have a column of this name for another purpose, so it must be mapped
    in_books     the key of a rate book that stands for it, if not its own; None if there is none
    label        its name in a report, if not its own
    wording      its value in a report, which goes in the braces
    """

    name: str
    parse: Parser
    help: str
    _: KW_ONLY
    of: str = ""
    subject: str = ""
    default: Any = None
    is_array: bool = False
    aliases: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    only_for: str = ""
    on_request: bool = False
    in_books: str | None = ""
    label: str = ""
    wording: str = "{}"

    @property
    def title(self) -> str:
        return self.label or self.name.replace("_", " ").capitalize()

    def stated(self, value: Any) -> str:
        """A value in a report, beside the title."""
        return self.wording.format(self.parse.show(value))

    def phrase(self, value: Any) -> str:
        """A value within a sentence."""
        return f"{self.title.lower()} " * (self.wording == "{}") + self.stated(value)


def rows(of: str, subject: str, *fields: Field, **shared: Any) -> Iterator[Field]:
    """Fields that have some columns in common."""
    return (replace(field, of=of, subject=subject, **shared) for field in fields)


CALENDAR_YEAR, AGE, WHOLE_AGE = (
    Number(1000, 3000, whole=True),
    Number(0, 1000),
    Number(0, 200, True),
)
_KINDS = OneOf(*PRODUCTS, **{alias: k.name for k in PRODUCTS.values() for alias in k.aliases})
_SEXES = OneOf("male", "female", "unisex")
_COSTS = ByPolicyYear(Money())
_SHARES = {name: ByPolicyYear(Share(high=high)) for name, high in HIGHEST_SHARE.items()}

FIELDS = (
    *rows(
        PRODUCT,
        "The contract",
        Field("product", _KINDS, "The kind of product.", in_books="kind"),
        Field(
            "sum_assured",
            Money(),
            "The sum assured, or an annuity's yearly payment.",
            is_array=True,
            aliases=("sum_insured", "face_amount"),
            in_books="bands",
        ),
        Field("payment", Money(), "An annuity's yearly amount.", is_array=True, in_books="bands"),
    ),
    *rows(
        POLICY,
        "The contract",
        Field(
            "age",
            AGE,
            "The age at issue.",
            aliases=("issue_age", "age_at_issue", "entry_age", "age_at_entry"),
            in_books="ages",
        ),
        Field(
            "term",
            Years(words=FOR_LIFE, to_age=True),
            "The length of the cover.",
            aliases=("policy_term",),
            in_books="terms",
        ),
        Field(
            "premium_term",
            PremiumTerm(),
            "By default, the whole contract.",
            aliases=("premium_paying_term", "premium_payment_term"),
            in_books="premium_terms",
        ),
        Field(
            "deferral",
            Years(to_age=True),
            "The time until the cover starts.",
            default=0,
            in_books="deferrals",
        ),
        Field(DEATH, Money(), "Paid on death, in place of the sum.", default=0, in_books=DEATH),
        Field(MATURITY, Money(), "Paid at maturity, likewise.", default=0, in_books=MATURITY),
        Field(ANNUITY, Money(), "Paid each year, likewise.", default=0, in_books=ANNUITY),
        Field(
            "refund_years",
            Years(words=FOR_LIFE),
            "Death in these first years returns the premiums.",
            default=0,
        ),
        Field(
            "refund_share",
            Share(high=HIGHEST_REFUND),
            "The share of the premiums that is returned.",
            default=1,
        ),
        Field(
            "guarantee",
            Years(whole=True),
            "The first years of an annuity, paid even after death.",
            default=0,
            only_for=ANNUITIES,
            wording="the first {} of payments",
        ),
        Field("rating", Rating(), "A multiple of q, as in 150%.", default=1, in_books=None),
        Field(
            "birth_year",
            Number(1000, 3000),
            "On a generational table.",
            aliases=("year_of_birth",),
            only_for=GENERATIONS,
            in_books="birth_year",
        ),
        is_array=True,
    ),
    *rows(
        POLICY,
        "The contract",
        Field("premium_frequency", Frequency(), "Premiums a year.", default=1, in_books="modes"),
        Field("benefit_frequency", BenefitFrequency(), "Benefit dates a year.", default=1),
        Field(
            "benefit_pattern",
            PatternParser(),
            "How the death or annuity benefit changes, but not the maturity benefit.",
        ),
        Field("premium_pattern", PatternParser(), "How the premium changes."),
        Field("refund", OneOf(*REFUNDS), "Which premiums are returned.", default="paid"),
        Field(
            "refund_interest",
            YEARLY_RATE,
            "On the premiums that are returned.",
            default=0,
            wording="{} a year",
        ),
        Field("bonus", BonusParser(), "What each year adds to the death and maturity benefits."),
        Field(
            "paid_if",
            OneOf(*PAID_IF),
            "When a maturity or annuity benefit is paid. The kind of product sets it.",
            default="alive",
        ),
        Field("riders", RidersParser(_KINDS), "Further benefits.", default=(), aliases=("rider",)),
        Field(
            "timing",
            TIMING,
            "When an annuity is paid.",
            default="due",
            only_for=ANNUITIES,
        ),
    ),
    *rows(
        POLICY,
        "Two lives",
        Field("second_age", AGE, "Its age at issue.", is_array=True, in_books="second_ages"),
        Field("second_rating", Rating(), "Its rating.", default=1, is_array=True, in_books=None),
        Field(
            "second_birth_year",
            Number(1000, 3000),
            "Its year of birth.",
            is_array=True,
            in_books=None,
        ),
        Field("premiums_until", OneOf("first_death", "second_death"), "When premiums stop."),
        only_for=TWO_LIVES,
    ),
    *rows(
        POLICY,
        "Multi-state models",
        Field(
            ENTRY,
            Money(),
            "Paid on each entry to a state, which is named as in entry_benefit:critical.",
            is_array=True,
            in_books=ENTRY,
        ),
        Field("issue_state", Text(), "The state at issue; by default the model's first."),
        Field("premium_states", States(), "Those in which premiums are due."),
        Field(
            "waiting",
            Span(),
            "Of each spell, before its annuity starts.",
            default=0,
            aliases=("waiting_period", "elimination_period"),
            label="Waiting period",
            wording="{} of each spell",
        ),
        Field(
            "longest",
            Span(),
            "The longest that the annuity is paid in one spell.",
            aliases=("benefit_period",),
            label="Longest benefit",
            wording="{} in each spell",
        ),
        only_for=STATES,
    ),
    *rows(
        EXPENSES,
        "Expenses (a list is by policy year)",
        Field(
            "per_policy",
            _COSTS,
            "Money each year, as in 100,20.",
            wording="{} " + AT_YEAR_START,
        ),
        Field(
            "per_premium",
            _SHARES["per_premium"],
            "Of each premium, as in 50%,5%.",
            wording="{} of each premium",
        ),
        Field(
            "per_sum",
            _SHARES["per_sum"],
            "Of the sum assured, each year.",
            wording="{} of the sum, " + AT_YEAR_START,
        ),
        Field(
            "per_premium_sum",
            _SHARES["per_premium_sum"],
            "Of the total of all premiums, at issue.",
            wording="{} of the total of all premiums",
        ),
        Field(
            "settlement",
            _COSTS,
            "Money with a death benefit.",
            wording="{} with each death benefit",
        ),
        Field(
            "per_claim",
            _SHARES["per_claim"],
            "Of each death or maturity benefit.",
            wording="{} of each death or maturity benefit",
        ),
        Field(
            "at_maturity",
            _COSTS,
            "Money with a maturity benefit.",
            wording="{} with each maturity benefit",
        ),
        Field(
            "per_payment",
            _SHARES["per_payment"],
            "Of each annuity payment.",
            wording="{} of each annuity payment",
        ),
        Field(
            "initial_commission",
            Share(high=HIGHEST_SHARE["initial_commission"]),
            "Of the first year's premium, all paid at issue.",
            wording="{} of the first year's premium, at issue",
        ),
        Field(
            "inflation",
            YEARLY_RATE,
            "Of the expenses that are money.",
            wording="{} a year, on the expenses that are amounts of money",
        ),
        default=0,
    ),
    *rows(
        EXPENSES,
        "Expenses (a list is by policy year)",
        Field(
            "per_sum_paid_up",
            _SHARES["per_sum_paid_up"],
            "Of the sum assured, once premiums have stopped.",
            label="Per sum, paid up",
            wording="{} of the sum, each year after the last premium",
        ),
        Field(
            "frequency",
            Frequency(),
            "Instalments a year of the yearly expenses.",
            default=1,
            flags=("--expense-frequency",),
            wording="{}, for the yearly expenses per policy and per sum",
        ),
    ),
    *rows(
        RESERVE,
        "The reserve",
        Field("duration", Years(), "The time since issue.", is_array=True, in_books="durations"),
        Field(
            "attached_bonus",
            Money(),
            "The bonus declared for the years that are past.",
            is_array=True,
            aliases=("bonus_attached", "attaching_bonus", "accrued_bonus", "declared_bonus"),
            in_books=None,
        ),
        Field(
            "state",
            Text(),
            "At the valuation: alive, dead, or a state of a multi-state model.",
            on_request=True,
            wording="in the state {}",
        ),
        Field(
            "spell",
            Span(),
            "The time already spent in that state.",
            default=0,
            is_array=True,
            only_for=STATES,
            wording="{} into the spell",
        ),
        Field(
            "alive",
            OneOf("both", "first", "second"),
            "Of two lives, who is alive.",
            default="both",
            only_for=TWO_LIVES,
            wording="with only the {} life alive",
        ),
    ),
    *rows(
        RESERVE,
        "The reserve",
        Field("method", OneOf(*METHODS), "The reserve method.", default="net"),
        Field("premium", Money(), "The yearly premium charged.", is_array=True, in_books=None),
        Field(
            "zillmer",
            Share(),
            "The Zillmer allowance.",
            is_array=True,
            wording="with an allowance of {}",
        ),
        Field(
            "zillmer_on",
            OneOf("sum", "premium_sum"),
            "What the allowance is a share of.",
            default="sum",
            wording="on the {}",
        ),
        Field(
            "floor",
            Switch(),
            "Raise a negative reserve to 0.",
            default=False,
            wording="never below 0",
        ),
        Field(
            "cash_value",
            Money(),
            "What a surrender pays. The reserve is at least that.",
            is_array=True,
            on_request=True,
            in_books=None,
            wording="never below a cash value of {}",
        ),
        Field(
            "cash_value_floor",
            Switch(),
            "Raise a reserve to the minimum cash value.",
            default=False,
            wording="never below the cash value",
        ),
        Field(
            "tabular_cost_floor",
            Switch(),
            "Raise a mean reserve to half the year's cost of cover.",
            default=False,
            wording="never below the tabular cost for the rest of the period",
        ),
        Field(
            "retrospective",
            Switch(),
            "Accumulate the past.",
            default=False,
            wording="retrospective",
        ),
        Field(
            "approximation",
            OneOf(*APPROXIMATIONS),
            "In place of the exact value between anniversaries.",
            wording="{} in place of the exact value",
        ),
        on_request=True,
    ),
    *rows(
        CASH_VALUE,
        "Cash values",
        Field("share", Share(), "Of the reserve.", wording="of which {} is paid"),
        Field("charge", Money(), "Taken off on surrender.", wording="less a charge of {}"),
    ),
    *rows(
        BASIS,
        "The basis",
        Field(
            "interest",
            InterestRate(),
            "As in 4% or 0.04.",
            is_array=True,
            aliases=("interest_rate",),
            flags=("-i",),
        ),
        Field("fractional", OneOf(*CURVES, *WOOLHOUSE), "The rule between whole ages."),
    ),
    *rows(
        COUPLE,
        "Two lives",
        Field(
            "status", OneOf(*STATUSES), "While which lives the contract runs.", flags=("--status",)
        ),
        Field("share", Share(), "What the survivor keeps.", only_for=SURVIVORS),
        Field(
            "reduces_on",
            OneOf("first", "either"),
            "On whose death it falls to that share.",
            only_for=SURVIVORS,
        ),
        Field("common_shock", Share(), "A force that kills both.", only_for=TWO_LIVES),
    ),
    *rows(
        READING,
        "Reading the table",
        Field("sheet", Label(), "The sheet, by name."),
        Field("column", Label(), "A header, a banner or a first cell."),
        Field("sex", Text(), "male, female or both."),
        Field("smoker", Smoker(), "smoker or nonsmoker, of a bundled table."),
        Field("ultimate", Switch(), "Only the ultimate rates of a select table."),
        Field("year", Label(counts=True), "The year, in a file of several."),
        Field("cells", Text(), "Read just these cells, as in D3:D122."),
        Field("age_cells", Text(), "Their ages, as in A3:A122."),
        Field("start_age", WHOLE_AGE, "The first age, if the file has none."),
        Field("unit", Label(counts=True), '"per cent", "per mille" or a number.'),
        Field("quantity", Text(), "What the column holds: q, p, l or m; force or probability."),
        Field("expand", Switch(), "Interpolate an abridged table."),
        Field("generational", Switch(), "Years are years of birth."),
        Field("select_by", Text(), "Rows are by issue_age or attained_age."),
        Field("encoding", Text(), "Of a text file, as in cp1250."),
        Field("decimal", OneOf(*MARKS), "The decimal mark of a text file."),
        Field("decrements", Switch(), "A column for each cause."),
        Field("causes", Several(Text()), "The causes to read, with commas."),
        Field("independent", Switch(), "What the rates by cause are.", flags=("/--dependent",)),
        Field("assumption", Text(), "How independent rates combine."),
        Field("year_end", Several(Text()), "Causes that act at the year's end."),
    ),
    *rows(
        ADJUSTING,
        "Adjusting the table",
        Field("close", Switch(), "Put q = 1 after the last age."),
        Field("extend_to", WHOLE_AGE, "Carry the rates on to this age."),
        Field("scale", TableSource(or_rate=True), "An improvement scale, or a rate such as 1%."),
        Field("scale_sheet", Text(), "The sheet of the scale."),
        Field("scale_sex", Text(), "The sex of the scale."),
        Field("base_year", CALENDAR_YEAR, "The year from which rates improve."),
        Field("shift", Number(-100, 100, whole=True), "Years older; -3 is a setback."),
        Field("extra_force", Share(), "Added to the force of mortality."),
    ),
    Field(
        "lapses",
        ByPolicyYear(Share()),
        "Of the survivors, at the end of each policy year, as in 10%,8%,5%.",
        of=LAPSING,
        subject="The basis",
        wording="{} of the survivors at the end of the year, but not at maturity; they get nothing",
    ),
    *rows(
        PENSION,
        "Pensions",
        Field("retirement_age", AGE, "When it starts; by default, at once.", aliases=("nra",)),
        Field("revaluation", InterestRate(), "Its yearly growth until then.", default=0),
        Field("increase", InterestRate(), "Its yearly growth once it is paid.", default=0),
        Field("spouse_share", Share(), "Of the pension, paid on to a spouse.", default=0),
        Field(
            "married",
            Share(words={"y": 1.0, "yes": 1.0, "true": 1.0, "n": 0.0, "no": 0.0, "false": 0.0}),
            "The share of members who have a spouse.",
            default=1,
        ),
        is_array=True,
    ),
    *rows(
        IN_FORCE,
        "Policy files",
        Field(
            "count",
            Number(),
            "The policies that the row stands for.",
            default=1,
            is_array=True,
            aliases=("policy_count", "pol_count", "number_of_policies", "no_of_policies"),
        ),
        Field(
            "policy_status",
            OneOf("in_force", "paid_up", "ended"),
            "Paid up, the sum is the paid-up sum. Ended, there is no reserve.",
            default="in_force",
            aliases=("status", "pol_status", "contract_status"),
        ),
        Field(
            "attained_age",
            AGE,
            "The age at the valuation date.",
            is_array=True,
            aliases=("age_attained", "current_age", "age_now", "age_at_valuation"),
        ),
        Field(
            "issue_year",
            CALENDAR_YEAR,
            "Gives a duration from the middle of that year.",
            is_array=True,
            aliases=("year_of_issue", "entry_year"),
        ),
        Field(
            "age_gap",
            Number(-100, 100),
            "How much older a pensioner's spouse is, where second_age is blank.",
            is_array=True,
            on_request=True,
        ),
        Field("sex", _SEXES, "Chooses the table.", aliases=("gender",)),
        Field(
            "second_sex",
            _SEXES,
            "Chooses the second life's table.",
            aliases=("second_gender", "spouse_sex", "spouse_gender"),
        ),
        Field(
            "smoker",
            Smoker(),
            "Chooses the table.",
            aliases=("smoker_status", "smoking_status"),
        ),
    ),
    *rows(
        DATES,
        "Dates",
        Field("birth_date", Date(), "Gives the age.", aliases=("date_of_birth", "dob")),
        Field(
            "second_birth_date",
            Date(),
            "Gives the second life's age.",
            aliases=("second_date_of_birth", "second_dob"),
        ),
        Field("issue_date", Date(), "Gives the age and the duration.", aliases=("date_of_issue",)),
        Field("maturity_date", Date(), "With issue_date, gives the term.", on_request=True),
        Field("exit_date", Date(), "When the policy ended, if it has.", on_request=True),
        Field("valuation_date", Date(), "Gives durations from issue_date."),
    ),
    *rows(
        DATING,
        "Dates",
        Field("date_order", OneOf(*ORDERS), "The order of day and month."),
        Field("age_basis", OneOf(*BIRTHDAYS), "The birthday that counts.", default="last"),
        Field("duration_basis", OneOf(*BIRTHDAYS), "The anniversary, too.", default="exact"),
        Field("leap_day", OneOf(*LEAP_DAYS), "Where 29 February falls.", default="march"),
    ),
)


def fields_of(*owners: str) -> dict[str, Field]:
    """The fields that are arguments of any of these, by name."""
    return {field.name: field for owner in owners for field in FIELDS if field.of == owner}


def respelt(text: str, spell: Callable[[str], str]) -> str:
    """Text with each field whose name has an underscore spelt another way.

    What is in quotes, or is part of a file's name, is the user's own and stays.

    >>> respelt('birth_date is in "birth_date" of birth_date.csv', str.upper)
    'BIRTH_DATE is in "birth_date" of birth_date.csv'
    """
    names = "|".join(field.name for field in FIELDS if "_" in field.name)
    pattern = rf'"[^"]*"|(?<![\w.-])({names})(?![\w-]|\.\w)'
    return re.sub(pattern, lambda found: spell(found[1]) if found[1] else found[0], text)
