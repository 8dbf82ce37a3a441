"""One policy, or a million: who is insured, what is paid, and when."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import reduce
from math import inf
from operator import attrgetter, is_, is_not
from typing import Any, cast

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, choice, instance, key, number
from commute.arrays.cells import Cells, Check
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import cached
from commute.arrays.labels import relabel
from commute.arrays.types import SNAP, Array, Floats, Numbers, Shape
from commute.basis.factors import LONG_GUARANTEE
from commute.basis.frequency import MID_YEAR, checked_frequency, claim_frequency, not_at_mid_year
from commute.basis.interest import DECIMALS, decimal_rate
from commute.basis.patterns import LEVEL, Geometric, Pattern, as_pattern
from commute.basis.payments import spell_limits, state_names
from commute.contracts.bonus import Bonus
from commute.errors import InputError, named
from commute.mortality.lives import LONGEST_TIME, Life, guarantee_key, life_keys, term_key, time_key

DEATH, ANNUITY, ENTRY = "death_benefit", "annuity_benefit", "entry_benefit"
REFUNDS = ("paid", "net", "gross")
PAID_IF = ("alive", "dead", "either")

# Some offices return a little more than was paid, but 50 is surely a percentage.
HIGHEST_REFUND = 3


@dataclass
class Terms:
    """The arguments of a policy by name. The benefit of a cause or state is "benefit:cause"."""

    lives: dict[str, Argument]
    times: dict[str, Argument]
    amounts: dict[str, Argument]
    benefit_pattern: Pattern
    premium_pattern: Pattern
    paid_if: str = "alive"

    # The riders' arguments, each under the name that `rider_prefix` gives it.
    rider_times: dict[str, Argument] = field(default_factory=dict)
    rider_amounts: dict[str, Argument] = field(default_factory=dict)

    def __post_init__(self) -> None:
        broadcast(self.all_arguments)
        _require_within_contract(self.times)
        if self.times["guarantee"].bounds[1] > 0 and "annuity_benefit" not in self.amounts:
            self.times["guarantee"].within(0, 0, "be 0 on a policy with no annuity_benefit")
        if self.amounts.keys() == {"maturity_benefit"} and self.benefit_pattern != LEVEL:
            raise InputError(
                "benefit_pattern shapes a death or annuity benefit, but there is none. For a "
                "maturity benefit that grows, use bonus."
            )

    @property
    def all_arguments(self) -> list[Argument]:
        """With those of the riders."""
        own = [*self.lives.values(), *self.times.values(), *self.amounts.values()]
        if self.rider_times:
            own += [*self.rider_times.values(), *self.rider_amounts.values()]
        return own

    @property
    def periods(self) -> list[Argument]:
        """The times at which the cover, the premiums and any refund start and stop."""
        return [self.times[name] for name in _PERIODS if name in self.times]

    @property
    def are_whole_years(self) -> bool:
        return all(years.is_whole for years in self.periods)

    def end(self, prefix: str = "") -> Array:
        """When the cover ends: the first policy's, or that of a rider."""
        times = self.rider_times if prefix else self.times
        deferral, term = times[prefix + "deferral"], times[prefix + "term"].narrow
        return term if deferral.is_zero else np.add(deferral.values, term, dtype=float)

    @cached
    def outlasting_riders(self) -> tuple[str, ...]:
        """The prefix of each rider that ends after the first policy's cover, in some policy."""
        riders = [name.removesuffix("term") for name in self.rider_times if name.endswith("term")]
        return tuple(one for one in riders if (self.end(one) > self.end()).any())

    @cached
    def last_end(self) -> Argument:
        """When the whole contract ends."""
        return key("term", reduce(np.maximum, map(self.end, self.outlasting_riders), self.end()))

    @property
    def may_be_single_premium(self) -> bool:
        """An annuity with no premium term is bought with one payment, unless it is deferred."""
        is_life_annuity = "annuity_benefit" in self.amounts and self.paid_if != "dead"
        return is_life_annuity and "premium_term" not in self.times

    def death_benefits(self) -> Iterator[tuple[str, str | None]]:
        """The name of each sum on death or on entry to a state, and its cause."""
        for name in self.amounts:
            if name.startswith((DEATH, ENTRY)):
                yield name, name.partition(":")[2] or None

    def public(self) -> dict[str, Any]:
        """The arguments as the policy shows them."""
        shown = _NOTHING_SHOWN.copy()
        by_cause: dict[str, dict[str, Any]] = {}
        for name, found in {**self.lives, **self.times, **self.amounts}.items():
            if found in _UNUSED:
                continue
            value = found.public if found.values.ndim else float(found.bounds[0])
            if ":" in name:
                benefit, _, cause = name.partition(":")
                by_cause.setdefault(benefit, {})[cause] = value
            else:
                shown[name] = value
        return shown | {name: ByCause(own) for name, own in by_cause.items()} if by_cause else shown


class ByCause(Mapping[str, Any]):
    """Amounts by cause, which cannot be changed and can be pickled."""

    def __init__(self, amounts: Mapping[str, Any]) -> None:
        self._amounts = dict(amounts)

    def __getitem__(self, cause: str) -> Any:
        return self._amounts[cause]

    def __iter__(self) -> Iterator[str]:
        return iter(self._amounts)

    def __len__(self) -> int:
        return len(self._amounts)

    def __repr__(self) -> str:
        return repr(self._amounts)


_OPTIONAL_TIMES = {"deferral": time_key, "guarantee": guarantee_key, "refund_years": term_key}
_NO_TIME = {name: Argument(name, 0) for name in _OPTIONAL_TIMES}
_UNUSED = frozenset(_NO_TIME.values())

_NOTHING_SHOWN: dict[str, Any] = dict.fromkeys((DEATH, "maturity_benefit", ANNUITY, *_NO_TIME), 0.0)


def checked_times(policy: Any) -> dict[str, Argument]:
    times = {"term": term_key("term", policy.term, above_zero=True), **_NO_TIME}
    if policy.refund_years is None:
        raise InputError("refund_years must be a number of years: 0 for none, or inf for all.")
    for name, check in _OPTIONAL_TIMES.items():
        if type(value := getattr(policy, name)) is not int or value:
            times[name] = check(name, value)
    if policy.premium_term is not None:
        same = policy.premium_term is policy.term
        given = times["term"] if same else policy.premium_term
        times["premium_term"] = term_key("premium_term", given, above_zero=True)
    if type(policy.refund_share) is not int or policy.refund_share != 1:
        share = key("refund_share", policy.refund_share).within(0, HIGHEST_REFUND, hint=DECIMALS)
        times |= {} if share.bounds == (1, 1) and not share.values.ndim else {"refund_share": share}
    return times


def checked_amounts(
    death: Numbers, maturity: Numbers, annuity: Numbers, entry: Numbers = None
) -> dict[str, Argument]:
    """The benefits that are not plain zeros. One array under two names is one argument."""
    given = {DEATH: death, "maturity_benefit": maturity, "annuity_benefit": annuity}
    if type(death) not in (Argument, int) and isinstance(death, Mapping):
        if not death or not all(isinstance(cause, str) and cause for cause in death):
            raise InputError('death_benefit must map causes to amounts, as in {"accident": 1000}.')
        del given[DEATH]
        given = {f"{DEATH}:{cause}": value for cause, value in death.items()} | given
    if type(annuity) is not int and isinstance(annuity, Mapping):
        given |= _by_state(ANNUITY, given.pop(ANNUITY))
    if entry is not None:
        given |= _by_state(ENTRY, entry)
    amounts: dict[str, Argument] = {}
    seen: dict[int, Argument] = {}
    for name, value in given.items():
        if type(value) is int and not value and ":" not in name:
            continue
        found = value if type(value) is Argument else seen.get(id(value))
        if found is None:
            base, _, cause = name.partition(":")
            found = seen[id(value)] = amount(f"{base}[{cause!r}]" if cause else base, value)
        if ":" in name or not found.is_zero:
            amounts[name] = found
    return amounts


def _by_state(name: str, given: object) -> dict[str, Numbers]:
    """Amounts by state. A sum may also be for one move, ("sick", "dead")."""
    pairs = given.items() if isinstance(given, Mapping) else ()
    amounts = {
        "->".join(map(str, state)) if isinstance(state, tuple) else state: value
        for state, value in pairs
    }
    if not amounts or not all(isinstance(state, str) and state for state in amounts):
        raise InputError(
            f'{name} must map states to amounts, as in {{"sick": 1000}}.', fields=[name]
        )
    return {f"{name}:{state}": value for state, value in amounts.items()}


def _require_within_contract(times: Mapping[str, Argument]) -> None:
    term, deferral = times["term"], times["deferral"]
    shortest = term.bounds[0] + deferral.bounds[0]
    for name in ("premium_term", "refund_years"):
        years = times.get(name)
        if years is None or years is term or years.bounds[1] <= shortest:
            continue
        if name == "refund_years" and years.bounds[0] == inf:
            continue
        shown = (name, "term", "deferral")
        check = Check(f"{name} must be no longer than deferral + term", shown)

        def fits(cells: Cells, name: str = name, check: Check = check) -> Floats:
            # A refund for life is one for as long as the contract runs.
            endless = cells[name] == inf if name == "refund_years" else np.False_
            contract = np.ceil(cells["deferral"] + cells["term"] - SNAP)
            cells.flag_invalid((cells[name] > contract) & ~endless, check)
            return np.zeros(())

        evaluate(fits, {shown_name: times[shown_name] for shown_name in shown})
    if times["guarantee"].bounds[1] > term.bounds[0]:

        def guaranteed(cells: Cells) -> Floats:
            cells.flag_invalid(cells["guarantee"] > cells["term"], LONG_GUARANTEE)
            return np.zeros(())

        evaluate(guaranteed, {"guarantee": times["guarantee"], "term": term})


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A contract on one life or two. Ages, times and amounts may be arrays, which broadcast.

    The cover starts `deferral` years after issue and lasts for `term` years, or for life. A
    broken last period keeps the payments that fall within it, and pays a claim by the term's end.

    death_benefit       paid on death during the cover; or a mapping from cause to amount
    maturity_benefit    paid on survival to the end of the cover
    annuity_benefit     a yearly total, paid while alive during the cover, "due" or "immediate"
    premium_term        by default the whole contract; for an annuity the deferral, or one premium
    benefit_pattern     shapes the death and annuity benefits, from the start of the cover. It does
                        not reach the maturity benefit: for a sum that grows, use `bonus`
    bonus               a `Bonus`, which is added to the death and maturity benefits
    refund_years        on death in these first years, the premiums paid so far are returned
    refund              "paid" returns the premiums that are paid; "net" always the net premiums;
                        "gross" always the gross ones, so that net values too need `expenses`
    refund_share        the share of those premiums that is returned
    refund_interest     the yearly rate at which each grows, until the refund is paid
    paid_if             the maturity and annuity benefits are paid on the dates on which the life is
                        "alive", "dead" or "either"
    guarantee           the first years of the annuity, paid even after death
    premiums_until      with two lives, "first_death" or "second_death"

    On a multi-state model, `annuity_benefit` may map states to yearly amounts, and premiums then
    run by default for the whole contract. A plain `death_benefit` is paid on entry to "dead".
    Maturity is paid, and expenses fall, in every state that can be left.

    entry_benefit       maps states, or moves such as ("sick", "dead"), to a sum on each entry
    state               the state at issue; by default the model's first
    premium_states      those in which premiums are due; by default the state at issue
    waiting, longest    in each spell in a state, its annuity starts after `waiting` years, and
                        then runs for `longest` years at most

    `policy + rider` is one contract with the benefits of both, and the premium terms of the first.
    Its sum, for expenses and allowances, is that of the first. `settlement` and `at_maturity` are
    charged once for each claim, with the first of the two that pays it.

    On a table of several decrements, a plain `death_benefit` is paid on every exit, and only the
    cause "death" brings a refund.

    Arrays of more than 100,000 values are not copied: leave them unchanged while it is in use.

    >>> policy = cm.Policy.endowment([30, 40], 20, sum_assured=100_000)
    >>> cm.net_premium(policy, cm.Basis(cm.load_table("sult"), 0.05)).round(2)
    array([2906.19, 2934.27])
    """

    age: Numbers
    term: Numbers = None
    _: KW_ONLY
    death_benefit: Numbers = 0
    maturity_benefit: Numbers = 0
    annuity_benefit: Numbers = 0
    deferral: Numbers = 0
    premium_term: Numbers = None
    premium_frequency: float = 1
    benefit_frequency: float = 1
    benefit_pattern: Pattern | str | Numbers = None
    premium_pattern: Pattern | str | Numbers = None
    refund_years: Numbers = 0
    guarantee: Numbers = 0
    timing: str = "due"
    refund: str = "paid"
    premiums_until: str | None = None
    second_age: Numbers = None
    birth_year: Numbers = None
    rating: Numbers = 1
    second_birth_year: Numbers = None
    second_rating: Numbers = 1
    bonus: Bonus | None = None
    refund_share: Numbers = 1
    refund_interest: float = 0
    paid_if: str = "alive"
    riders: tuple[Policy, ...] = ()
    entry_benefit: Numbers = None
    state: str | None = None
    premium_states: str | Iterable[str] | None = None
    waiting: float = 0
    longest: float | None = None

    # The arguments as the valuation uses them.
    terms: Terms = field(init=False)

    is_pension = False

    # The arguments that are never arrays, unless all have their defaults.
    _options = ()

    def __post_init__(self) -> None:
        own = self.__dict__
        is_plain = all(map(is_, _LIFE_OF(self), _PLAIN_LIFE))
        lives = life_keys(self.age, {} if is_plain else {name: own[name] for name in _LIFE})
        for name in ("age", "second_age") if "second_age" in lives else ("age",):
            time_key(name, lives[name])
        times = checked_times(self)
        amounts = checked_amounts(
            self.death_benefit, self.maturity_benefit, self.annuity_benefit, self.entry_benefit
        )
        # Most policies take every option's default, and a short call is mostly checks.
        if all(map(is_, _OPTIONS(self), _USUAL_OPTIONS)) and "refund_share" not in times:
            own["terms"] = Terms(lives, times, amounts, LEVEL, LEVEL)
        else:
            self._check_options(lives, times, amounts)
            own["_options"] = _OPTIONS(self)
        if self.riders != ():
            self._attach(self.riders)
        term = self.term
        own.update(self.terms.public())
        if term is None:
            own["term"] = None

    def _check_options(
        self, lives: dict[str, Argument], times: dict[str, Argument], amounts: dict[str, Argument]
    ) -> None:
        """Set the terms and the options, while the policy is being made."""
        own = self.__dict__
        choice("timing", self.timing, ("due", "immediate"))
        choice("refund", self.refund, REFUNDS)
        if self.premiums_until is not None:
            choice("premiums_until", self.premiums_until, ("first_death", "second_death"))
        patterns = dict.fromkeys(_PATTERNS, LEVEL)
        for name in _PATTERNS:
            if own[name] is not None:
                patterns[name] = as_pattern(name, own[name])
                own[name] = _kept(own[name], patterns[name])
        shapes = patterns["benefit_pattern"], patterns["premium_pattern"]
        own["terms"] = Terms(lives, times, amounts, *shapes, self.paid_if)
        if self.bonus is not None:
            _check_bonus(self)
        if (
            self.refund_interest is not _NO_INTEREST
            or self.refund == "gross"
            or "refund_share" in times
        ):
            own["refund_interest"] = _checked_refund(self)
        if self.paid_if != "alive":
            _check_paid_if(self)
        if any(map(is_not, _IN_STATES(self), _NOT_IN_STATES)):
            own.update(_checked_states(self))
        own["premium_frequency"] = checked_frequency("premium_frequency", self.premium_frequency)
        own["benefit_frequency"] = claim_frequency("benefit_frequency", self.benefit_frequency)
        if self.benefit_frequency is MID_YEAR and any(ANNUITY in name for name in amounts):
            raise not_at_mid_year("benefit_frequency")

    def _attach(self, riders: object) -> None:
        """Set the riders, while the policy is being made."""
        given = riders if isinstance(riders, list | tuple) else [riders]
        flat = [one for rider in given for one in _checked_riders(self, rider)]
        times: dict[str, Argument] = {}
        amounts: dict[str, Argument] = {}
        for place, rider in enumerate(flat):
            prefix = rider_prefix(place)
            for name in _RIDER_TIMES:
                own, theirs = self.terms.times[name], rider.terms.times[name]
                # One array under two names is one axis of the cells, and two would square them.
                is_same = (
                    own.values.ndim
                    and not theirs.labels
                    and np.array_equal(own.narrow, theirs.narrow)
                )
                times[prefix + name] = own if is_same else theirs
            amounts |= {prefix + name: found for name, found in rider.terms.amounts.items()}
        terms = replace(self.terms, rider_times=times, rider_amounts=amounts)
        self.__dict__.update(riders=tuple(flat), terms=terms)

    def __add__(self, rider: Policy) -> Policy:
        if not isinstance(rider, Policy):
            return NotImplemented
        return self._with_riders((*self.riders, rider))

    def _with_riders(self, riders: tuple[Policy, ...]) -> Policy:
        joined = copy(self)
        joined._attach(riders)
        return joined

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.__dict__.update(state)
        for name, value in self.terms.public().items():
            self.__dict__[name] = None if state[name] is None else value

    @classmethod
    def _made(cls, **given: Any) -> Policy:
        """`cls(**given)`. Setting frozen fields one by one takes a tenth of a short call."""
        if cls is not Policy or not given.keys() <= _DEFAULTS.keys():
            return cls(**given)
        policy = object.__new__(cls)
        policy.__dict__.update(_DEFAULTS, **given)
        policy.__post_init__()
        return policy

    @classmethod
    def whole_life(cls, age: Numbers, sum_assured: Numbers = 1, **options: Any) -> Policy:
        """The sum is paid on death, whenever that is."""
        return cls._made(age=age, term=None, death_benefit=_sum(sum_assured), **options)

    @classmethod
    def term_life(
        cls, age: Numbers, term: Numbers, sum_assured: Numbers = 1, **options: Any
    ) -> Policy:
        """The sum is paid on death within the term."""
        return cls._made(age=age, term=term, death_benefit=_sum(sum_assured), **options)

    @classmethod
    def endowment(
        cls, age: Numbers, term: Numbers, sum_assured: Numbers = 1, **options: Any
    ) -> Policy:
        """The sum is paid on death within the term, or at its end, unless that benefit is given."""
        checked = amount("sum_assured", sum_assured)
        options = {"death_benefit": checked, "maturity_benefit": checked, **options}
        return cls._made(age=age, term=term, **options)

    @classmethod
    def pure_endowment(
        cls, age: Numbers, term: Numbers, sum_assured: Numbers = 1, **options: Any
    ) -> Policy:
        """The sum is paid on survival to the end of the term."""
        return cls._made(
            age=age, term=term, maturity_benefit=amount("sum_assured", sum_assured), **options
        )

    @classmethod
    def annuity(cls, age: Numbers, payment: Numbers = 1, **options: Any) -> Policy:
        """`payment` a year while alive; `term=`, `deferral=` and `guarantee=` shape it."""
        return cls._made(age=age, annuity_benefit=amount("payment", payment), **options)

    @staticmethod
    def pension(
        age: Numbers,
        payment: Numbers = 1,
        *,
        retirement_age: Numbers = None,
        revaluation: Numbers = 0,
        increase: Numbers = 0,
        spouse_share: Numbers = 0,
        married: Numbers = 1,
        **options: Any,
    ) -> Policy:
        """`payment` a year to a member whose age is now `age`. No premium is due.

        The reserve at duration 0 is the liability. All of these may be arrays:

        retirement_age   when it starts; at once if that is past, or not given
        revaluation      the yearly growth of the payment until then
        increase         its growth on each anniversary of its start
        spouse_share     the share that a spouse gets of each payment that the member has not
                         lived to. It needs a table of two lives, whose status plays no part
        married          the share of members who have a spouse

        >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
        >>> cm.reserve(cm.Policy.pension([50, 70], 12_000, retirement_age=65), basis, 0).round(2)
        array([ 75041.17, 144099.64])
        """
        now, yearly = time_key("age", age), amount("payment", payment)
        growth = decimal_rate("revaluation", revaluation)
        retiring = now if retirement_age is None else time_key("retirement_age", retirement_age)
        if "deferral" in options:
            raise InputError(
                f"A pension starts at {named('retirement_age')}, and takes no {named('deferral')}.",
                fields=["deferral"],
            )
        broadcast((now, retiring, yearly, growth))
        if retiring is not now:
            wait = np.maximum(np.subtract(retiring.values, now.values, dtype=float), 0)
            options["deferral"] = relabel(np.asarray(wait), broadcast((now, retiring))[1])
            if not growth.is_zero:
                labels = broadcast((now, retiring, yearly, growth))[1]
                revalued = yearly.values * np.exp(np.log1p(growth.values, dtype=float) * wait)
                yearly = amount("payment", relabel(np.asarray(revalued), labels))
        own = {"increase": increase, "spouse_share": spouse_share, "married": married}
        return Pension(now, annuity_benefit=yearly, **own, **options)

    @classmethod
    def term_fix(
        cls, age: Numbers, term: Numbers, sum_assured: Numbers = 1, **options: Any
    ) -> Policy:
        """The sum is paid at the end of the term, alive or dead. Premiums stop at death.

        >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.term_fix(40, 20, 1000)
        >>> [round(cm.reserve(policy, basis, 10, state=now), 2) for now in ("alive", "dead")]
        [380.27, 613.91]
        """
        return cls.pure_endowment(age, term, sum_assured, **{"paid_if": "either", **options})

    @classmethod
    def family_income(
        cls, age: Numbers, term: Numbers, payment: Numbers = 1, **options: Any
    ) -> Policy:
        """`payment` a year, on the dates within the term on which the life is dead.

        The dates are those of an annuity from issue, which `benefit_frequency` and `timing` set.
        """
        return cls.annuity(age, payment, term=term, **{"paid_if": "dead", **options})

    @classmethod
    def income_protection(
        cls, age: Numbers, term: Numbers, payment: Numbers = 1, **options: Any
    ) -> Policy:
        """`payment` a year while "sick" within the term. Premiums are due only while healthy.

        >>> policy = cm.Policy.income_protection(40, 25, 20_000, waiting=0.25, benefit_frequency=12)
        >>> round(cm.net_premium(policy, cm.Basis(cm.load_table("ssdm"), 0.05)), 2)
        604.5
        """
        return cls(age, term, annuity_benefit={"sick": amount("payment", payment)}, **options)

    @property
    def needs_states(self) -> str | None:
        """The first of its arguments that only a multi-state model can value."""
        if self.entry_benefit is not None or type(self.annuity_benefit) is ByCause:
            return ANNUITY if self.entry_benefit is None else ENTRY
        return "premium_states" if self.premium_states else self.state and "state"

    @property
    def issue_state(self) -> str | None:
        """`state`, under the name that tells it from a reserve's in flags, books and files."""
        return self.state

    @property
    def shape(self) -> Shape:
        """The shape to which the policy's arrays broadcast: () for one policy."""
        return broadcast(self.terms.all_arguments)[0]

    @property
    def form(self) -> tuple[object, ...]:
        """All that shapes its cash flows: its options, its benefits, and which times it has."""
        terms = self.terms
        form: list[object] = [self._options, *terms.amounts]
        for name, time in terms.times.items():
            if time not in _UNUSED:
                form += name, time.bounds[1] > 0, time.is_whole
        if self.riders:
            form += terms.outlasting_riders, *(rider.form for rider in self.riders)
        return tuple(form)

    def __repr__(self) -> str:
        shown = []
        for given in fields(self):
            value = getattr(self, given.name)
            if getattr(value, "shape", ()) and given.init:
                shown.append(f"{given.name}=<{value.size:,} values>")
            elif given.init and value != given.default and given.name != "riders":
                shown.append(f"{given.name}={_plain(value)!r}")
        return " + ".join([f"Policy({', '.join(shown)})", *map(repr, self.riders)])


@dataclass(frozen=True, eq=False, repr=False)
class Pension(Policy):
    """See `Policy.pension`. Its `annuity_benefit` is the payment at retirement."""

    _: KW_ONLY
    increase: Numbers = 0
    spouse_share: Numbers = 0
    married: Numbers = 1

    is_pension = True

    def __post_init__(self) -> None:
        for name in ("premium_term", "premium_pattern", "premiums_until", "refund_years"):
            if np.any(getattr(self, name)):
                raise InputError(f"A pension has no premiums, so no {named(name)}.", fields=[name])
        super().__post_init__()
        keys = {
            "premium_term": Argument("premium_term", 0),
            "spouse_share": key("spouse_share", self.spouse_share).within(0, 1, hint=DECIMALS),
            "married": key("married", self.married).within(0, 1, hint=DECIMALS),
        }
        increase, pattern = decimal_rate("increase", self.increase), self.terms.benefit_pattern
        if not increase.is_zero and pattern != LEVEL:
            raise InputError(
                f"Give a pension either {named('increase')} or {named('benefit_pattern')}.",
                fields=["increase", "benefit_pattern"],
            )
        if increase.values.ndim:
            keys["increase"] = increase
        elif not increase.is_zero:
            pattern = Geometric(float(increase.values))
        terms = replace(self.terms, times=self.terms.times | keys, benefit_pattern=pattern)
        shown = {name: found.public for name, found in keys.items()}
        self.__dict__.update(shown, terms=terms, increase=increase.public, premium_term=None)

    @property
    def form(self) -> tuple[object, ...]:
        return *super().form, Pension, self.terms.benefit_pattern


# Only what is known to be an array is left out, so that a new option cannot be forgotten.
_ARRAYS = ("Numbers", "Terms", "tuple[Policy, ...]")
_OPTIONS = attrgetter(*(one.name for one in fields(Policy) if one.type not in _ARRAYS))
_USUAL_OPTIONS = _OPTIONS(Policy)
_IN_STATES = attrgetter("state", "premium_states", "waiting", "longest")
_NOT_IN_STATES = _IN_STATES(Policy)
_NO_INTEREST = Policy.refund_interest
_RIDER_TIMES = ("term", "deferral", "guarantee")
_DEFAULTS = {one.name: one.default for one in fields(Policy) if one.init}
_LIFE = tuple(Life.__annotations__)
_LIFE_OF = attrgetter(*_LIFE)
_PLAIN_LIFE = _LIFE_OF(Policy)
_PERIODS = ("term", "premium_term", "deferral", "refund_years")
_PATTERNS = ("benefit_pattern", "premium_pattern")


def rider_prefix(place: int) -> str:
    """What sets the names of a rider's dates and amounts apart from the policy's own."""
    return f"rider_{place + 1}."


def _check_bonus(policy: Policy) -> None:
    instance("bonus", policy.bonus, Bonus, "Make one with Bonus(rate).")
    if {name.partition(":")[0] for name in policy.terms.amounts} == {ANNUITY}:
        raise InputError(
            "bonus is added to a death or maturity benefit, but there is none. For an annuity that "
            "grows, use benefit_pattern.",
            fields=["bonus"],
        )
    policy.terms.times["deferral"].whole("a whole number of years on a policy with a bonus")


def _checked_refund(policy: Policy) -> float:
    """The refund's rate of interest, if its options have a meaning."""
    rate, times = number("refund_interest", policy.refund_interest), policy.terms.times
    decimal_rate("refund_interest", rate)
    if rate and not policy.terms.premium_pattern.is_stepwise:
        raise InputError(
            "refund_interest needs premiums that change once a year at most.",
            fields=["refund_interest", "premium_pattern"],
        )
    if not times["refund_years"].is_zero:
        return rate
    given = {
        "refund": policy.refund == "gross",
        "refund_interest": rate,
        "refund_share": "refund_share" in times
        and np.isin(times["refund_share"].values, (0, 1), invert=True).any(),
    }
    if unused := [name for name in given if given[name]]:
        raise InputError(
            f"{unused[0]} has no use without refund_years, the years in which death returns the "
            "premiums.",
            fields=[unused[0], "refund_years"],
        )
    return rate


def _checked_states(policy: Policy) -> dict[str, Any]:
    """The options for a multi-state model. The model itself checks the names."""
    if policy.state is not None:
        instance("state", policy.state, str, "It is one name: the state at issue.")
    waiting, longest = spell_limits(policy.waiting, policy.longest)
    by_state = any(name.startswith(f"{ANNUITY}:") for name in policy.terms.amounts)
    if (waiting or longest < inf) and not by_state:
        name = "waiting" if waiting else "longest"
        raise InputError(
            f'{name} is for an annuity_benefit by state, as in {{"sick": 1}}, but there is none.',
            fields=[name],
        )
    return {
        "premium_states": state_names("premium_states", policy.premium_states) or None,
        "waiting": waiting,
        "longest": longest if longest < inf else None,
    }


def _check_paid_if(policy: Policy) -> None:
    choice("paid_if", policy.paid_if, PAID_IF)
    times, amounts = policy.terms.times, policy.terms.amounts
    if policy.is_pension:
        raise InputError("After a member's death, a pension pays spouse_share. Leave paid_if out.")
    if amounts and amounts.keys().isdisjoint(("maturity_benefit", "annuity_benefit")):
        raise InputError(
            "paid_if is for a maturity or annuity benefit, but there is none.", fields=["paid_if"]
        )
    times["guarantee"].within(0, 0, "be 0 on a benefit that is paid after death")
    times["term"].within(0, LONGEST_TIME, "have an end if a benefit is paid after death")


def _checked_riders(policy: Policy, given: object) -> list[Policy]:
    """A rider, and then any of its own."""
    rider = cast(Policy, instance("riders", given, Policy))
    if rider.is_pension or policy.is_pension:
        raise InputError("A pension neither is a rider nor takes one. Value the two apart.")
    if not rider.terms.times["refund_years"].is_zero:
        raise InputError(
            "A rider has no premiums of its own to refund. Give refund_years on the first policy.",
            fields=["refund_years"],
        )
    for name, theirs in rider.terms.lives.items():
        own = policy.terms.lives.get(name)
        if own is not None:
            broadcast((own, theirs))
        differs = np.asarray(theirs.narrow != (np.nan if own is None else own.narrow))
        if differs.any() or (own is not None and differs.size > own.values.size):
            must = "be the same in a rider as in the first policy"
            raise theirs.refuse(differs | ~differs.any(), must, "A contract is on the same lives.")
    return [rider._with_riders(()), *rider.riders] if rider.riders else [rider]


def _sum(sum_assured: Numbers) -> Argument | Mapping[str, Numbers]:
    return sum_assured if isinstance(sum_assured, Mapping) else amount("sum_assured", sum_assured)


def _kept(given: object, pattern: Pattern) -> object:
    """A pattern as it was given, except that a list can no longer be changed."""
    if given is None or isinstance(given, str | Pattern):
        return given
    return getattr(pattern, "values", None)


def _plain(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value
