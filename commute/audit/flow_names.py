"""What explanations and live workbooks call a cash flow, and its parts that neither can show."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.parsing.fields import EXPENSES, POLICY, fields_of

_FIELDS = fields_of(POLICY, EXPENSES)

# The attributes of CashFlow and Payments that the formulas allow for. A flow that sets any other is
# refused, since a formula that ignored it would be wrong.
_ALLOWED_FOR = {
    *("name", "role", "status", "payments", "amount", "per", "start", "term", "skip", "stop"),
    *("on_death", "frequency", "immediate", "once", "guaranteed", "cause"),
    *("pattern", "by_policy_year", "inflation", "refunding"),
}

# The premium that may multiply a flow of each role, in the equation of value.
_MULTIPLIERS: dict[Role, tuple[str | None, ...]] = {
    **dict.fromkeys(BENEFITS, (None,)),
    Role.PREMIUM: ("premium",),
    Role.EXPENSE: (None, "premium"),
    Role.REFUND: ("premium", "net_premium"),
}


def in_words(name: str) -> str:
    """The name of an argument, a date or an amount, within a sentence."""
    return _FIELDS[name].title.lower() if name in _FIELDS else re.sub(r"[_.:]", " ", name)


def flow_title(name: str, role: Role) -> str:
    return f"Expense: {in_words(name)}" if role is Role.EXPENSE else in_words(name).capitalize()


def unknown_parts(flow: CashFlow, allowed: Collection[str] = ()) -> Iterator[str]:
    """What the flow has that no formula allows for, each as it would follow "with".

    `allowed` are the further attributes and multipliers that the caller's formulas have.
    """
    for record in (flow, flow.payments):
        for name, value in record._asdict().items():
            if name not in (*_ALLOWED_FOR, *allowed) and value != record._field_defaults.get(name):
                yield f"its own {in_words(name)}"
    if flow.per not in (*_MULTIPLIERS.get(flow.role, ()), *allowed):
        yield "no place in the equation of value"
