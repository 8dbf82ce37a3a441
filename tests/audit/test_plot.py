import io

import numpy as np
import pytest

import commute as cm
from commute import extras

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")

SHORT = cm.LifeTable.from_qx([0.1, 0.2, 0.5, 1], start_age=60, name="short")
SELECT = cm.SelectTable([[0.05], [0.15]], SHORT, start_age=60, name="select")
NO_INTEREST = cm.Basis(SHORT, 0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


def curves(ax):
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return {line.get_label(): line.get_xydata().round(9).tolist() for line in ax.lines}


def test_mortality_has_a_curve_for_each_table_without_its_closing_rate():
    ax = cm.plot.mortality(SHORT, {"$heavy_^$": SHORT.scaled(2)})
    assert curves(ax) == {
        "short": [[60, 0.1], [61, 0.2], [62, 0.5]],
        "$heavy_^$": [[60, 0.2], [61, 0.4]],
    }
    assert ax.get_yscale() == "log"


def test_a_select_table_shows_the_life_selected_at_an_age():
    found = curves(cm.plot.mortality(SELECT, age=61))
    assert found == {"select, selected at 61": [[61, 0.15], [62, 0.5]]}


def test_a_year_of_birth_goes_to_generational_tables_only():
    improving = {"better": SHORT.improved(0.5, base_year=2060)}
    found = curves(cm.plot.mortality(SHORT, improving, birth_year=2000, log=False))
    assert found["better, born 2000"] == [[60, 0.1], [61, 0.1], [62, 0.125]]


def test_several_decrements_have_a_curve_for_each_cause():
    table = cm.DecrementTable.from_rates({"death": [0.1], "lapse": [0.3]}, name="exits")
    found = curves(cm.plot.mortality(table))
    assert found == {"exits, death": [[0, 0.1]], "exits, lapse": [[0, 0.3]]}


def test_rates_are_net_and_gross_in_the_order_of_age():
    policy = cm.Policy.term_life([61, 60], 1, 1000)
    found = curves(cm.plot.rates(policy, NO_INTEREST, cm.Expenses(per_premium=0.5)))
    assert found == {"net": [[60, 100], [61, 200]], "gross": [[60, 200], [61, 400]]}


def test_reserves_run_to_maturity_and_each_method_takes_its_own_options():
    policy = cm.Policy.endowment(60, 2, 190)
    found = curves(cm.plot.reserves(policy, NO_INTEREST, ["net", "zillmer"], zillmer=0.1))
    assert found == {"net": [[0, 0], [1, 90], [2, 190]], "zillmer": [[0, -19], [1, 80], [2, 190]]}


def test_reserves_for_life_stop_when_nobody_is_left():
    ax = cm.plot.reserves(cm.Policy.whole_life(60), NO_INTEREST)
    assert ax.lines[0].get_xdata().tolist() == [0, 1, 2, 3]


def test_a_chart_can_go_on_axes_that_exist():
    ax = cm.plot.mortality(SHORT)
    assert cm.plot.mortality(SELECT, ax=ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "short",
        "select, ultimate",
    ]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: cm.plot.mortality(), "1 to 40 curves"),
        (lambda: cm.plot.mortality("sult"), "must be of type Table"),
        (lambda: cm.plot.mortality(cm.joint_life(SHORT, SHORT)), "two lives"),
        (lambda: cm.plot.rates(cm.Policy.whole_life(60), NO_INTEREST), "age is a list"),
        (
            lambda: cm.plot.reserves(cm.Policy.whole_life(np.arange(60, 62)), NO_INTEREST),
            "one policy",
        ),
        (
            lambda: cm.plot.reserves(
                cm.Policy.whole_life(60), NO_INTEREST, ["net", "fpt"], zillmer=0.1
            ),
            "zillmer",
        ),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message):
    with pytest.raises(cm.InputError, match=message):
        draw()


def test_without_matplotlib_the_message_gives_the_install_command(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        cm.plot.mortality(SHORT)
