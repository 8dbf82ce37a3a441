"""Every example of the manual runs, page by page in an empty folder, and the reference is fresh."""

import ast
import json
import math
import re
import sys
import tomllib
from pathlib import Path

import pytest

from scripts import build_reference
from scripts.page_examples import BLOCK, failures_of

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "tables" / "README.md", *sorted(DOCS.rglob("*.md"))]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@each([page for page in PAGES if BLOCK.search(text_of(page))])
def test_the_examples_run(page):
    failures = failures_of(page)
    assert not failures, "\n".join(failures)


@pytest.mark.parametrize(
    "block",
    [
        "python\n>>> 1 + 1\n3",
        "sh\ncommute columns nowhere --interest 4%",
        "console\n$ commute columns sult --interest 4%\nSomething else",
    ],
)
def test_a_wrong_example_is_noticed(block):
    Path("page.md").write_text(f"```{block}\n```\n", encoding="utf-8")
    assert failures_of(Path("page.md"))


def is_part_of(part, whole):
    if isinstance(part, dict):
        return all(key in whole and is_part_of(own, whole[key]) for key, own in part.items())
    if isinstance(part, list):
        return all(any(is_part_of(own, other) for other in whole) for own in part)
    return part == whole


@each([page for page in sorted(DOCS.glob("guides/*.md")) if "```toml\n" in text_of(page)])
def test_an_excerpt_agrees_with_its_file(page):
    files = re.findall(r"`(scripts/books/\w+\.(?:toml|csv))`", text_of(page))
    whole = {Path(name).suffix: text_of(ROOT / name) for name in files}
    for language, title, code in BLOCK.findall(text_of(page)):
        if language == "toml" and not title:
            assert is_part_of(tomllib.loads(code), tomllib.loads(whole[".toml"]))
        elif language == "text":
            assert set(code.splitlines()) <= set(whole[".csv"].splitlines())


def test_the_notebook_gives_the_results_that_it_shows():
    cells = json.loads(text_of(DOCS / "tour.ipynb"))["cells"]
    names, found, shown = {}, [], []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        code = ast.parse("".join(cell["source"]))
        last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
        exec(ast.unparse(code), names)
        found += [repr(eval(ast.unparse(last), names)).split()] if last else []
        results = (one for one in cell["outputs"] if one["output_type"] == "execute_result")
        shown += ["".join(one["data"]["text/plain"]).split() for one in results]
    assert found
    assert found == shown


@each(sorted(DOCS.glob("reference/*.md")))
def test_the_reference_is_fresh(page):
    is_fresh = build_reference.refreshed(text_of(page)) == text_of(page)
    assert is_fresh, "Run: python scripts/build_reference.py"


def test_each_generated_part_is_on_one_page():
    parts = [part for page in PAGES for part in build_reference.parts_of(text_of(page))]
    assert sorted(parts) == sorted(build_reference.PARTS)


@each(PAGES)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", text_of(page))
    assert [
        target for target in targets if "." in target and not (page.parent / target).exists()
    ] == []


def names_of(page):
    """The text of a page, and the names that its first example sets up."""
    text, names = text_of(DOCS / page), {}
    exec(BLOCK.search(text)[3], names)
    return text, names


def test_each_formula_on_the_columns_gives_the_call_beside_it():
    text, names = names_of("method/formulas.md")
    i, m = 0.05, names["m"]
    names |= {name: getattr(names["basis"].columns, name) for name in "ldDNSCMR"}
    names |= {"i": i, "v": 1 / (1 + i), "delta": math.log(1 + i)}
    names |= {"im": m * ((1 + i) ** (1 / m) - 1), "dm": m * (1 - (1 + i) ** (-1 / m))}
    rows = re.findall(r"\| `(.+?)` \| `(.+?)` \|$", text, re.MULTILINE)
    assert len(rows) > 30
    for formula, call in rows:
        assert eval(call, names) == pytest.approx(eval(formula, names), rel=1e-10), call


def test_each_call_for_those_who_move_from_another_library_runs():
    text, names = names_of("reference/moving.md")
    calls = re.findall(r"\| `([^`]+)` \|$", text, re.MULTILINE)
    assert len(calls) > 20
    assert all(eval(call, names) for call in calls)
