import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "commute"
LAYERS = [
    "version",
    "errors",
    "arrays",
    "mortality",
    "basis",
    "contracts",
    "valuation",
    "risk",
    "identities",
    "parsing",
    "extras",
    "spreadsheets",
    "table_files",
    "books",
    "rate_sheets",
    "portfolio",
    "audit",
    "reports",
    "rate_books",
    "cli",
    "__main__",
]
SOURCES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]
FILE_MODULES = {"pathlib", "os", "io", "csv", "shutil", "tempfile", "openpyxl", "xlsxwriter"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(path):
    return LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))


def test_a_folder_imports_only_from_those_before_it():
    backwards = [
        (path.name, name)
        for path in SOURCES
        for name in imports(path)
        if name.split(".")[0] == "commute"
        and name.partition(".")[2].split(".")[0] not in LAYERS[: layer(path) + 1]
    ]
    assert backwards == []


def test_there_is_no_cycle_of_imports_not_even_a_deferred_one():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in SOURCES
    }
    graph = {
        module: {own for name in imports(path) for own in (name, name.rpartition(".")[0])}
        for module, path in paths.items()
    }
    assert set(paths) <= set(TopologicalSorter(graph).static_order())


def test_each_module_and_each_class_has_a_name_of_its_own():
    paths = [path for path in SOURCES if layer(path) != LAYERS.index("reports")]
    modules = Counter(path.stem for path in paths if path.stem != "__init__")
    classes = Counter(
        node.name
        for path in paths
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in (modules + classes).items() if count > 1] == []


def kinds_of_table():
    """The name of every class in mortality/ that descends from Table."""
    bases = {
        node.name: {ast.unparse(base) for base in node.bases}
        for path in (PACKAGE / "mortality").glob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    }
    kinds = set()
    while more := {name for name in bases if bases[name] & {"Table", *kinds}} - kinds:
        kinds |= more
    return kinds


def classes_tested_for(path):
    """Each name that isinstance, issubclass or a `case` tests for."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.MatchClass):
            yield from re.findall(r"\w+", ast.unparse(node.cls))
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            yield from re.findall(r"\w+", ast.unparse(node.args[1]))


def test_only_mortality_tests_for_a_kind_of_table():
    kinds = kinds_of_table()
    assert {"LawTable", "SelectTable", "CohortTable", "TwoLives", "DecrementTable"} <= kinds
    folders = {
        path.relative_to(PACKAGE).parts[0]
        for path in SOURCES
        if kinds & {*classes_tested_for(path)}
    }
    assert folders == {"mortality"}


def test_nothing_before_spreadsheets_touches_a_file():
    early = [path for path in SOURCES if layer(path) < LAYERS.index("extras")]
    assert {name.split(".")[0] for path in early for name in imports(path)} & FILE_MODULES == set()


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import commute", "pandas openpyxl typer rich xlsxwriter"),
        (
            "import commute as cm\n"
            "cm.reserve(cm.Policy.whole_life([40]), cm.Basis(cm.load_table('sult'), 0.05), 1)",
            "pandas openpyxl",
        ),
        (
            "import contextlib, sys; from commute.cli import main; sys.argv[1:] = ['--help']\n"
            "with contextlib.suppress(SystemExit): main()",
            "pandas openpyxl",
        ),
    ],
)
def test_heavy_libraries_load_only_when_they_are_needed(code, absent):
    code += f"\nimport sys; print('loaded:', [m for m in {absent.split()} if m in sys.modules])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=PACKAGE.parent)
    assert done.stdout.strip().endswith(b"loaded: []"), done.stderr
