"""The public interface is pinned: by docs/reference.md for Python, and here for the commands.

A failure means that a program written for an earlier release may break. Add; do not change.
"""

import inspect
import re
from functools import reduce
from pathlib import Path

import pytest
from typer.main import get_command

import commute as cm
from commute.cli.app import app

HERE = Path(__file__).parent
REFERENCE = (HERE.parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
ENTRIES = re.findall(r"^\| `([\w.]+)(\(.*?\))?` \|", REFERENCE, re.MULTILINE)


def resolved(name):
    return reduce(getattr, name.split("."), cm)


def signature(function):
    """The arguments and their defaults, as the reference prints them."""
    given = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return str(inspect.Signature(plain)).replace("'", '"')


def flags():
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in get_command(app).commands.items()
    }


def test_the_reference_lists_exactly_the_public_names():
    listed = {name.split(".")[0] for name, _ in ENTRIES}
    assert listed == set(cm.__all__)
    identities = {name for name, _ in ENTRIES if name.startswith("identities.")}
    assert identities == {f"identities.{name}" for name in cm.identities.__all__}


@pytest.mark.parametrize(("name", "arguments"), ENTRIES)
def test_each_name_has_its_listed_signature(name, arguments):
    found = resolved(name)
    assert not arguments or signature(found) == arguments


def test_the_commands_have_their_flags():
    lines = (HERE / "fixtures" / "flags.txt").read_text(encoding="utf-8").splitlines()
    assert flags() == {line.split()[0]: line.split()[1:] for line in lines}
