"""Multi-state models in files."""

import io
from math import exp

import openpyxl
import pytest

import commute as cm
from tests.direct.states import SSDM

MODELS = {
    "smooth": cm.load_table("ssdm"),
    "jump": cm.MultiState.from_forces(
        {("at work", "dead"): lambda x: 0.9 if x > 62.3 else x / 1e3}, 60, 70, name="jump"
    ),
    "open chain": cm.MultiState.from_probabilities({("a", "b"): [0.1, 0.2], ("b", "c"): 0.3}, 60),
}


def read(text, **options):
    return cm.read_table(io.BytesIO(text.encode()), **options)


def test_the_bundled_model_has_the_published_forces():
    made = cm.MultiState.from_forces(SSDM, end_age=140)
    found, expected = (cm.Basis(one, 0.05).to_frame() for one in (cm.load_table("ssdm"), made))
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-11)
    assert found.loc[50, "a healthy->sick"] == pytest.approx(1.962206279, rel=1e-9)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("name", MODELS)
def test_a_written_model_reads_back_to_the_last_digit(name, suffix, tmp_path):
    model, path = MODELS[name], tmp_path / f"model.{suffix}"
    cm.write_table(model, path, interest=0.05 if model.is_closed else None)
    back = cm.read_table(path)
    assert (back.checksum, back.name, back.is_closed) == (
        model.checksum,
        model.name,
        model.is_closed,
    )


def test_xtbml_refuses_a_model(tmp_path):
    with pytest.raises(cm.InputError, match="XTbML is not available"):
        cm.write_table(MODELS["jump"], tmp_path / "model.xml")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,well->ill,ill->dead\n60,0.1,0.2\n61,0.3,0.4", {"quantity": "force"}),
        ("x;mu well → ill;mu ill → dead\n60;0,1;0,2\n61;0,3;0,4\n", {}),
        ("Forces,,\nAge,well -> ill,ill -> dead\n60,0.1,0.2\n61,0.3,0.4\n,,\nDraft,,", {}),
        ("mu(well->ill),mu(ill->dead)\n100,200\n300,400", {"start_age": 60, "unit": "per mille"}),
    ],
)
def test_forces_are_constant_within_each_year(text, options):
    model = read(text, **options)
    assert model.states == ("well", "ill", "dead")
    assert model.probability(60, 1.5, to="well") == pytest.approx(exp(-0.1 - 0.15))


def test_a_full_matrix_in_a_workbook_is_a_yearly_chain(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["age", "well->well", "well->dead", "dead->well", "dead->dead"])
    book.active.append([60, 0.9, 0.1, 0, 1])
    book.active.append([61, 0.8, 0.2, 0, 1])
    book.save(tmp_path / "chain.xlsx")
    chain = cm.load_table(tmp_path / "chain.xlsx")
    assert chain.is_yearly
    assert chain.probability(60, 2) == pytest.approx(0.72)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,a->b\n60,0.1\n61,0.2", 'quantity="force" or quantity="probability"'),
        ("age,p a->b\n60,0.1\n62,0.2", "cell A3 holds 62"),
        ("age,p a->b,p a->c\n60,0.1,0.1\n61,,0.2", "number in cell B3"),
        ("age,p a->b,p a->c\n60,0.1,0.1\n61,0.9,0.2", 'leaving "a".* age 61'),
        ("age,mu a->b\n60,0.1\n61,-0.2", '"a" to "b".* age 61'),
        ("age,a->a,a->b\n60,0.9,0.1\n61,0.9,0.2", "add up to 1, but at age 61"),
        ("Forces per mille,\nage,a->b\n60,0.1\n61,0.2", "in a unit"),
        ("p a->b,p b->c\n0.1,0.1\n0.2,0.1", 'no column headed "age"'),
    ],
)
def test_a_file_in_doubt_is_refused(text, message):
    with pytest.raises(cm.TableError, match=message):
        read(text)


def test_other_columns_are_reported():
    with pytest.warns(cm.CommuteWarning, match="not read.*sick to dead"):
        read("age,p well->sick,sick to dead\n60,0.1,0.2\n61,0.2,0.3")
