"""Reading a book's products, and checking their keys against one another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from commute.basis.interest import Interest
from commute.books import keys
from commute.books.book import BENEFITS, LIFE, Factors, Product, RiskClass
from commute.books.document import Section
from commute.contracts.expenses import Expenses
from commute.errors import suggestion
from commute.parsing import spelling
from commute.parsing.spelling import must

# Any of these may stand at the top of a book, for every product that does not give its own.
SHARED_KEYS = (
    "interest",
    "expenses",
    "classes",
    *keys.OFFER,
    *keys.BENEFIT,
    *keys.POLICY,
    *keys.COUPLE,
    "reserves",
    "cash_values",
)
PRODUCT_KEYS = ("name", "kind", *SHARED_KEYS)


def read_product(
    section: Section, classes: Mapping[str, RiskClass]
) -> tuple[Product, dict[str, str]]:
    """The product, and the keys that it has no use for, each with the reason."""
    section = _without_false(section)
    kind = section.get("kind", spelling.among(*BENEFITS))
    chosen = _classes(section, classes)
    unused = _unused(section, kind, chosen)
    section = _without(section, unused)
    section.get("ages", spelling.whole_numbers)
    product = Product(
        name=section.get("name", spelling.name) if "name" in section else kind,
        kind=kind,
        classes=chosen,
        interest=section.get("interest", _interest),
        benefits=BENEFITS[kind] | section.given(keys.BENEFIT),
        options=section.given(keys.POLICY),
        couple=section.given(keys.COUPLE),
        expenses=_expenses(section),
        reserves=_factors(section, "reserves", keys.RESERVES),
        cash_values=_factors(section, "cash_values", keys.CASH_VALUES),
        **section.given(keys.OFFER),
    )
    _check_contract(section, product)
    _check_money(section, product)
    _check_lives(section, product)
    return product, unused


def _without_false(section: Section) -> Section:
    """`false` takes a key away, and so turns off what the top of the book gives."""
    assert section.defaults
    off = {key for key in SHARED_KEYS if section.raw(key) is False}
    own, shared = (
        replace(one, values={key: value for key, value in one.values.items() if key not in off})
        for one in (section, section.defaults)
    )
    return replace(own, defaults=shared)


def _classes(section: Section, classes: Mapping[str, RiskClass]) -> tuple[RiskClass, ...]:
    """Those named; or else all that have as many lives as the product."""
    has_two = "status" in section
    if "classes" not in section:
        fitting = tuple(one for one in classes.values() if bool(one.second) == has_two)
    else:
        fitting = section.get("classes", lambda value: _named(value, classes))
    if fitting and all(bool(one.second) == has_two for one in fitting):
        return fitting
    if has_two:
        raise section.error('two lives need a class with second = { table = "..." }.', "status")
    raise section.error('a class of two lives needs a status, such as "joint_life".', "classes")


def _named(value: object, classes: Mapping[str, RiskClass]) -> tuple[RiskClass, ...]:
    names = [value] if isinstance(value, str) else spelling.items(value)
    for name in names:
        if not isinstance(name, str) or name not in classes:
            raise must(
                "the names of classes",
                name,
                suggestion(name, classes) if isinstance(name, str) else "",
            )
    return tuple(classes[str(name)] for name in dict.fromkeys(names))


def _unused(section: Section, kind: str, classes: tuple[RiskClass, ...]) -> dict[str, str]:
    unused = {
        key: f'it is not for kind "{kind}"' for key in keys.BENEFIT if key not in BENEFITS[kind]
    }
    if kind == "custom":
        unused = {}
    elif kind != "annuity":
        unused |= dict.fromkeys(("guarantee", "timing"), "it is for annuities")
    if kind == "whole_life":
        unused["terms"] = "whole life has no term. For limited payment, use premium_terms"
    if not classes[0].second:
        two = (*keys.COUPLE, "second_ages", "age_gaps", "premiums_until")
        unused |= dict.fromkeys(two, "it is for two lives, which need a status")
    elif section.raw("status") != "joint_and_survivor":
        unused |= dict.fromkeys(("share", "reduces_on"), 'it is for "joint_and_survivor"')
    if not any(life.needs_birth_year for one in classes for life in one.lives.values()):
        unused |= dict.fromkeys(("issue_year", "birth_year"), "no table here is generational")
    if "reserves" not in section and "cash_values" not in section:
        unused["durations"] = "it is for reserves and cash_values"
    return unused


def _without(section: Section, unused: dict[str, str]) -> Section:
    """A key that has no meaning here is refused in the product, and passed over at the top."""
    for key, reason in unused.items():
        if key in section.values:
            raise section.error(f"{key} has no use: {reason}.", key)
    assert section.defaults
    kept = {key: value for key, value in section.defaults.values.items() if key not in unused}
    for pair in (("issue_year", "birth_year"), ("second_ages", "age_gaps")):
        if section.values.keys() & pair:
            kept = {key: value for key, value in kept.items() if key not in pair}
    return replace(section, defaults=replace(section.defaults, values=kept))


def _interest(value: object) -> Interest:
    curves = {"spot": Interest.from_spot_rates, "forward": Interest.from_forward_rates}
    if isinstance(value, Interest):
        if value.is_flat and value.keys["interest"].values.ndim:
            raise must("one rate or one curve", value)
        if value.starts_at_valuation:
            raise must("a flat rate, or a curve from the date of issue", value)
        return value
    if not isinstance(value, Mapping):
        return Interest(spelling.yearly_rate(value))
    for name, curve in curves.items():
        if set(value) == {name} and isinstance(value[name], list | tuple):
            return curve([spelling.yearly_rate(rate) for rate in value[name]])
    raise must('a rate, or a curve such as { spot = ["3%", "3.5%"] } or { forward = [...] }', value)


def _expenses(section: Section) -> Expenses | None:
    given = section.raw("expenses")
    if isinstance(given, Expenses):
        return given
    if given is None:
        is_loaded = any(key in section for key in ("policy_fee", "tax", "modal_loadings"))
        return Expenses() if is_loaded else None
    own = section.section("expenses")
    own.allow(
        keys.EXPENSES, dict.fromkeys(PRODUCT_KEYS, " It must come above the expenses' header.")
    )
    loadings = own.given(keys.EXPENSES)
    with section.blamed("expenses"):
        return Expenses(**loadings)


def _factors(section: Section, key: str, parsers: keys.Parsers) -> Factors | None:
    given = section.raw(key)
    if given is None or given is True:
        return Factors() if given else None
    if not isinstance(given, Mapping):
        return Factors(options={"method": section.get(key, parsers["method"])})
    own = section.section(key)
    own.allow(("interest", *parsers))
    return Factors(options=own.given(parsers), **own.given({"interest": _interest}))


def _check_contract(section: Section, product: Product) -> None:
    if not any(product.benefits.values()):
        raise section.error(f"it pays nothing. Give one of {', '.join(keys.BENEFIT)}.", "kind")
    if LIFE in product.terms and (
        product.kind == "term_life" or "maturity_benefit" in product.benefits
    ):
        fault = 'cannot be "life"' if "terms" in section else "is missing"
        raise section.error(f"terms {fault}: {product.kind} needs years, as in 10, 20.", "terms")


def _check_money(section: Section, product: Product) -> None:
    """Money that does not grow with the sum makes a rate per 1,000 depend on the sum."""
    costs = product.expenses or Expenses()
    fixed = [name for name in ("per_policy", "settlement") if any(costs.by_year(name))]
    if product.cash_values and product.cash_values.options.get("charge"):
        fixed.append("charge")
    if fixed and not product.bands:
        raise section.error(
            f"{fixed[0]} is money, so a rate per 1,000 depends on the sum. Say which sums to "
            "price with bands, as in 100000."
        )
    if product.modal_loadings.get(1):
        raise section.error(
            "modal_loadings are on the annual rate, which has none.", "modal_loadings"
        )
    if product.modal_loadings and (missing := set(product.modes) - {1, *product.modal_loadings}):
        mode = spelling.mode_name(min(missing))
        raise section.error(f"modal_loadings has no share for {mode}.", "modal_loadings")


def _check_lives(section: Section, product: Product) -> None:
    def require_one(first: str, second: str, why: str) -> None:
        if (first in section) == (second in section):
            raise section.error(f"{why}: give either {first} or {second}.")

    if product.couple:
        require_one("second_ages", "age_gaps", "there are two lives")
    if product.couple.get("status") == "joint_and_survivor":
        section.get("share", spelling.share)
    for risk_class in product.classes:
        ages: dict[str, Any] = {
            "ages": product.ages_for(risk_class),
            "second_ages": product.second_ages,
        }
        for key, life in zip(ages, risk_class.lives.values(), strict=False):
            table = life.table
            if life.needs_birth_year:
                require_one("issue_year", "birth_year", f'"{table.name}" is generational')
            low, high = life.issue_ages[0], life.issue_ages[-1]
            if outside := [age for age in ages[key] if not low <= age <= high]:
                hint = " A class may have narrower ages of its own." * (len(product.classes) > 1)
                rule = f'must be from {low} to {high} on "{table.name}"'
                raise section.error(f"{key} {rule}, but one is {outside[0]}.{hint}", key)
