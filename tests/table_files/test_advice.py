"""A message offers each argument as a Mention, so that every front end can spell it its way."""

import io
import re

import pytest

import commute as cm
from commute.errors import worded


def as_flag(mention):
    return f"--{mention.field} {mention.value}".removesuffix(" None") if mention.field else ""


def text(content):
    return io.BytesIO(content.encode())


RATES = "age,qx\n60,0.009\n61,0.01\n62,0.011"
LONG = "age,sex,year,qx\n" + "\n".join(
    f"{age},{sex},{year},{age / 6000:.4f}"
    for sex in ("male", "female")
    for year in (2020, 2021)
    for age in range(60, 70)
)
CASES = [
    (cm.read_table, LONG, {}, "\n  --sex male --year 2020\n"),
    (cm.read_table, RATES, {"sheet": "A"}, "Leave out --sheet."),
    (cm.read_table, RATES, {"sex": "f"}, "leave out --sex, and choose with --sheet or --column."),
    (cm.read_table, RATES, {"start_age": 5}, "so --start_age 5 cannot be used"),
    (cm.read_table, RATES, {"generational": True}, "leave out --generational."),
    (cm.read_table, RATES + "é", {"encoding": "ascii"}, "as in --encoding cp1250."),
    (cm.read_table, RATES.replace("qx", "mx"), {}, "pass --quantity m;"),
    (cm.read_table, "qx\n0.009\n0.01\n0.011", {}, "as in --start_age 0"),
    (cm.read_table, "age,nqx\n0,0.004\n5,0.001\n10,0.001\n15,0.002", {}, "pass --expand True."),
    (cm.read_table, "age,improvement\n60,0.015\n61,0.014", {}, "Read it with --scale."),
    (cm.read_scale, "age,improvement\n60,1.5\n61,1.4", {}, "pass --unit per cent."),
    (cm.read_decrements, "age,death,lapse\n40,0.002,0.1\n41,0.003,0.08", {}, "--independent False"),
]


@pytest.mark.parametrize(("read", "content", "arguments", "advice"), CASES)
def test_advice_can_be_spelt_with_no_python_in_it(read, content, arguments, advice):
    with pytest.raises(cm.TableError) as caught:
        read(text(content), **arguments)
    message = worded(caught.value.marked, as_flag)
    assert advice in message
    assert not re.search(r"\w=|read_\w+", message)


def test_a_listing_gives_arguments_as_plain_python():
    assert cm.list_tables(text(LONG))["arguments"][0] == 'sex="male", year=2020'


@pytest.mark.parametrize(
    "field", ["sex", "year", "start_age", "unit", "quantity", "select_by", "encoding", "decimal"]
)
def test_a_wrong_argument_is_named_as_data(field):
    with pytest.raises(cm.InputError, match=f"^{field} must .*, but it is 'zz'") as caught:
        cm.read_table(text(RATES), **{field: "zz"})
    assert caught.value.field == field
