import runpy
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


def test_the_lowest_run_pins_every_direct_dependency_to_its_floor(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    pins = map(Requirement, runpy.run_path(str(ROOT / "scripts/test.py"))["lowest_versions"]())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("soa", "arrow", "plot", "test")]
    required = [Requirement(one) for group in (project["dependencies"], *extras) for one in group]
    floors = {one.name: bound.version for one in required for bound in one.specifier}
    assert {one.name for one in required} - set(floors) == {"commute"}
    assert {pin.name: str(pin.specifier) for pin in pins} == {
        name: f"=={floor}" for name, floor in floors.items()
    }
