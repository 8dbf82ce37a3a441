"""The public interface. What was released is in fixtures/released, which is never rewritten.

A failure there means that a program written for that release may break. Add; do not change.
"""

import inspect
import re
from pathlib import Path

import pytest
from typer.main import get_command

import commute as cm
from commute.cli.app import app
from scripts.build_reference import INTERFACE, MEMBERS, resolved

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = re.findall(
    r"^([\w.]+)(\(.*\))?$", (FIXTURES / "released/signatures.txt").read_text("utf-8"), re.MULTILINE
)
LISTED = " ".join(INTERFACE.values()).split()
Parameter = inspect.Parameter
POSITIONAL = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.VAR_POSITIONAL)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def parameters(function):
    """By name; but *args and **kwargs by kind, since no caller uses their names."""
    given = inspect.signature(function).parameters.values()
    return {p.kind if p.kind in VARIADIC else p.name: p for p in given if p.name != "self"}


def declared(arguments):
    return eval(f"lambda {arguments[1:-1]}: None")


def breaks(released, function):
    """The arguments on which some call of `released` would fail, or mean something else."""
    old, new = parameters(released), parameters(function)
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None or now.kind is Parameter.POSITIONAL_ONLY:
            yield name
            continue
        has_moved = was.kind in POSITIONAL and (now.kind, list(new).index(name)) != (
            was.kind,
            place,
        )
        if has_moved or (was.default is not was.empty and now.default != was.default):
            yield name
    for name, now in new.items():
        if name not in (*old, *VARIADIC) and now.default is now.empty:
            yield name


def flags():
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in get_command(app).commands.items()
    }


def flags_in(fixture):
    lines = (FIXTURES / fixture).read_text(encoding="utf-8").splitlines()
    return {line.split()[0]: line.split()[1:] for line in lines}


def test_the_reference_lists_exactly_the_public_names():
    assert sorted([*LISTED, "CONTINUOUS", "MID_YEAR"]) == sorted(cm.__all__)


def test_the_reference_lists_every_released_member():
    listed = {f"{name}.{member}" for name, own in MEMBERS.items() for member in own.split()}
    assert {name for name, _ in RELEASED if "." in name} <= listed


@pytest.mark.parametrize(("name", "arguments"), RELEASED, ids=[name for name, _ in RELEASED])
def test_each_released_call_is_still_taken(name, arguments):
    found = resolved(name)
    assert not arguments or list(breaks(declared(arguments), found)) == []


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        ("(age, term=1, new=0, *, newer=0, rule=2, **more)", False),
        ("(age=0, term=1, rule=2, **life)", False),
        ("(age, new=0, term=1, *, rule=2, **life)", True),
        ("(age, *, term=1, rule=2, **life)", True),
        ("(age, /, term=1, *, rule=2, **life)", True),
        ("(x, term=1, *, rule=2, **life)", True),
        ("(age, term=5, *, rule=2, **life)", True),
        ("(age, term=1, *, rule, **life)", True),
        ("(age, term=1, *, rule=2, new, **life)", True),
        ("(age, term=1, *, rule=2)", True),
    ],
)
def test_a_break_is_told_from_an_addition(later, is_break):
    released = declared("(age, term=1, *, rule=2, **life)")
    assert bool(list(breaks(released, declared(later)))) == is_break


def test_each_released_flag_is_still_taken():
    now = flags()
    for command, released in flags_in("released/flags.txt").items():
        assert set(released) <= set(now[command])


def test_the_commands_have_their_flags():
    assert flags() == flags_in("flags.txt")
