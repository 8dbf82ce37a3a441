import numpy as np
import pandas as pd
import pytest

from commute.arrays.arguments import amount, key
from commute.arrays.cells import Check, TooManyCellsError, Unscaled
from commute.arrays.evaluate import evaluate
from commute.errors import InputError, OpenTableWarning

random = np.random.default_rng(1)
N = 70_001

KEYS = {
    "few elements": (random.integers(0, 9, 50), random.integers(0, 9, 50)),
    "small grid": (random.integers(20, 66, N), random.integers(5, 31, N)),
    "high numbers": (random.integers(1950, 2060, N), random.integers(250, 260, N)),
    "negative": (random.integers(-5, 5, N), random.integers(0, 255, N)),
    "wide range": (random.choice([1, 300, 70_000, 2**40], N), random.integers(0, 3, N)),
    "floats": (random.choice([0.01, 0.025, 0.1], N), random.integers(0, 50, N).astype("f4")),
    "narrow types": (random.integers(90, 127, N, "i1"), random.integers(200, 255, N, "u1")),
    "a late newcomer": (np.append(np.full(N - 1, 0.5), 0.75), random.integers(0, 3, N)),
    "a late wrap-around": (np.append(np.full(N - 1, 4), 260), random.integers(0, 3, N)),
    "many newcomers": (np.append(np.full(N - 300, 0.5), random.random(300)), 2),
    "sparse grid": (sparse := random.integers(0, 500, N), sparse * 3),
    "gaps": (random.choice([0, 3, 120], N), random.random(N)),
    "all different": (random.random(N), random.integers(0, 9, N)),
    "rows by columns": (random.integers(0, 9, 9_000), np.arange(7)[:, None]),
    "columns by rows": (random.integers(0, 9, (9_000, 1)), np.arange(7)),
    "a grid already": (np.arange(300)[:, None], np.arange(200)),
    "strided": (random.integers(0, 9, (300, 400)).T[::2], random.integers(0, 9, 600)[::-2]),
    "big-endian": (random.integers(0, 9, N).astype(">i4"), np.array([3])),
}


@pytest.mark.parametrize("case", KEYS)
def test_every_way_through_gives_the_formula(case):
    x, y = KEYS[case]
    a, b = random.random((2, *np.broadcast_shapes(np.shape(x), np.shape(y))))
    keys = {"x": key("x", x), "y": key("y", y)}
    amounts = {"a": amount("a", a), "b": amount("b", b), "c": amount("c", 7)}
    x, y = np.asarray(x, float), np.asarray(y, float)

    found = evaluate(lambda c: c["a"] * c["x"] + c["b"] * c["y"] ** 2 + c["c"], keys, amounts)
    np.testing.assert_allclose(found, a * x + b * y**2 + 7, rtol=1e-12)

    def of_either_sign(x, y):
        # It has no root in a real key, beside which rounding would be a large share of the value.
        return (x + 1) * (1.5 - y % 3)

    def parts(c):
        return c["a"] * of_either_sign(c["x"], c["y"]), Unscaled(c["y"] + 1)

    for used in (amounts, {"a": amounts["a"]}):
        found = evaluate(parts, keys, used, lambda money, factor: np.maximum(money, 0) * factor)
        floored = np.maximum(a * of_either_sign(x, y), 0)
        np.testing.assert_allclose(found, floored * (y + 1), rtol=1e-12)


def test_a_million_elements_are_worked_as_their_few_cells():
    sizes = []

    def formula(cells):
        sizes.append((cells["x"] + cells["y"]).size)
        return cells["x"] + cells["y"]

    x, y = random.integers(0, 10, (2, 1_000_000))
    evaluate(formula, {"x": key("x", x), "y": key("y", y)})
    assert sizes == [100]


def test_a_formula_that_asks_for_fewer_cells_gets_them():
    def formula(cells):
        if cells["x"].size > 5:
            raise TooManyCellsError
        return 2 * cells["x"]

    for x in (np.arange(100), np.arange(10_000) % 100):
        np.testing.assert_array_equal(evaluate(formula, {"x": key("x", x)}), 2 * x)


def objecting(warning=None):
    def formula(cells):
        cells.flag_invalid(cells["x"] + cells["y"] > 9, Check("x + y must be 9", warning=warning))
        return cells["x"] + cells["y"]

    return formula


@pytest.mark.parametrize("count", [20, 50_000])
def test_an_objection_counts_only_where_an_element_lies(count):
    x = np.arange(count) % 10
    y = 9 - x
    assert (evaluate(objecting(), {"x": key("x", x), "y": key("y", y)}) == 9).all()

    y[[13, 18]] = 9
    keys = {"x": key("x", x), "y": key("y", y)}
    message = r"x\[13\] is 3 and y\[13\] is 9 \(and 1 more\)"
    with pytest.raises(InputError, match=message) as caught:
        evaluate(objecting(), keys)
    assert np.flatnonzero(caught.value.where).tolist() == [13, 18]
    with pytest.warns(OpenTableWarning, match=message) as given:
        evaluate(objecting(OpenTableWarning), keys)
    assert [warning.filename for warning in given] == [__file__]


def test_an_error_raised_for_a_cell_that_nobody_asked_about_is_not_ours():
    def formula(cells):
        if (cells["x"] != cells["y"]).any():
            raise InputError("off the diagonal")
        return cells["x"]

    x = np.arange(50_000) % 4
    np.testing.assert_array_equal(evaluate(formula, {"x": key("x", x), "y": key("y", x)}), x)


@pytest.mark.parametrize("count", [1, 9, 50_000])
def test_a_result_that_is_not_finite_is_refused(count):
    with pytest.raises(InputError, match=r"finite number, but x\[0\] is 0"):
        evaluate(lambda cells: 1 / cells["x"], {"x": key("x", np.arange(count) % 5)})


def add(x, y):
    return evaluate(lambda cells: cells["x"] + cells["y"], {"x": key("x", x), "y": key("y", y)})


def test_the_result_has_the_form_of_the_arguments():
    series = pd.Series([1, 2], ["a", "b"])
    assert type(add(1, np.int8(2))) is float
    assert add([], 1).shape == (0,)
    assert add(np.empty((0, 3)), [1, 2, 3]).shape == (0, 3)
    pd.testing.assert_series_equal(add(series, [10, 20]), pd.Series([11.0, 22.0], ["a", "b"]))
    pd.testing.assert_series_equal(add(series.astype("Int64"), 1), series + 1.0)
    pd.testing.assert_frame_equal(add(series.to_frame(), 1), series.to_frame() + 1.0)
    assert add(series, [[0], [10]]).tolist() == [[1, 2], [11, 12]]


def test_series_are_never_matched_up_by_guesswork():
    with pytest.raises(InputError, match="x and y are pandas objects whose indexes differ"):
        add(pd.Series([1, 2], ["a", "b"]), pd.Series([1, 2], ["b", "a"]))
    with pytest.raises(InputError, match="index of 1 labels"):
        add(pd.Series([1]), [1, 2, 3])


def test_a_bad_element_of_a_series_is_named_by_its_label():
    with pytest.raises(InputError, match=r"x.loc\['P2'\] is -1"):
        key("x", pd.Series([1, -1], ["P1", "P2"])).within(0, 9)


def test_shapes_that_do_not_fit_or_would_explode_are_refused():
    with pytest.raises(InputError, match=r"x has shape \(2,\) and y has shape \(3,\)"):
        add([1, 2], [1, 2, 3])
    with pytest.raises(InputError, match="would hold 10,000,000,000 values"):
        add(np.zeros((100_000, 1)), np.zeros(100_000))


def test_the_rows_of_a_large_grid_span_only_their_own_keys():
    x, y, z = random.integers(0, 100, (3, 600_000))
    a, b = random.random((2, 600_000))
    keys = {"x": key("x", x), "y": key("y", y), "z": key("z", z)}
    amounts = {"a": amount("a", a), "b": amount("b", b), "c": amount("c", 7)}
    sizes = []

    def formula(cells):
        terms = {"a": cells["x"] * cells["y"], "b": cells["z"], "c": np.ones(())}
        if (cells["x"] > 90).any():
            # The last block alone depends on y here.
            terms["b"] = terms["b"] + (cells["x"] > 90) * cells["y"]
        total = sum(cells[name] * term for name, term in terms.items() if cells[name])
        sizes.append(total.size)
        return total, Unscaled(cells["z"] + 1)

    found = evaluate(formula, keys, amounts, np.multiply, apart=True)
    expected = (a * x * y + b * (z + (x > 90) * y) + 7) * (z + 1)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert sum(sizes) < 300_000


def test_a_large_grid_leaves_out_the_values_that_nobody_has():
    x, y, z = random.choice([5, 10, 100], (3, N))
    x[-1], sizes = 7, []

    def formula(cells):
        sizes.append((total := cells["x"] * cells["y"] + cells["z"]).size)
        return total

    found = evaluate(formula, {"x": key("x", x), "y": key("y", y), "z": key("z", z)})
    np.testing.assert_array_equal(found, x * y + z)
    assert sizes == [4 * 3 * 3]
