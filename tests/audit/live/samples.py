"""Short tables, on which a workbook is quick to write and to recalculate."""

import numpy as np

import commute as cm
from commute.books.read_book import book_on_basis

Q = [round(0.004 * 1.17**k, 6) for k in range(24)]
CLOSED = cm.LifeTable.from_qx([*Q, 1], start_age=50, name="closed")
OPEN = cm.LifeTable.from_qx(Q, start_age=50, name="open")

# The first row begins before the ultimate rates do, and the last ends early.
SELECT_Q = [
    [0.001, 0.002, 0.003],
    [0.002, 0.003, 0.004],
    [0.003, 0.004, 0.005],
    [0.004, 0.005, np.nan],
]
SELECT = cm.SelectTable(SELECT_Q, CLOSED, start_age=49, name="select")
IMPROVING = CLOSED.improved(0.02, base_year=2020)

COSTS = {
    "per_policy": [40, 5],
    "per_premium": [0.4, 0.1, 0.03],
    "per_sum": 0.002,
    "per_sum_paid_up": 0.001,
    "per_premium_sum": 0.01,
    "settlement": [9, 12],
    "inflation": 0.02,
}


def book_of(table, product="endowment", interest=0.04, **keys):
    usual = {"ages": "50-52"} | ({"bands": 1000} if "expenses" in keys else {})
    return book_on_basis(cm.Basis(table, interest), product, **usual | keys)
