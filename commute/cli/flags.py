"""Flags, made from the table of fields; and the table and expenses that they describe."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from commute.books.build_table import build_table
from commute.cli.printing import note
from commute.contracts.expenses import Expenses
from commute.errors import InputError, Mention, named, spelt_by, worded
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.parsing.fields import (
    ADJUSTING,
    COUPLE,
    EXPENSES,
    FIELDS,
    IN_FORCE,
    LAPSING,
    READING,
    SURVIVORS,
    Field,
    fields_of,
    respelt,
    rows,
)
from commute.parsing.spelling import FLAG, BadValueError, Switch, TableSource

Command = Callable[..., None]

SECOND = "the second life's table"
TABLE_FIELDS = fields_of(READING, ADJUSTING)
_SECOND_TABLE = rows(
    SECOND,
    "Two lives",
    Field("second_table", TableSource(), "By default, the first life's."),
    *(
        Field(f"second_{name}", TABLE_FIELDS[name].parse, f"Its {name}.")
        for name in ("sheet", "column", "sex", "scale")
    ),
)
TABLE_FLAGS = tuple(TABLE_FIELDS.values())
LIVES_FLAGS = (*TABLE_FLAGS, *fields_of(COUPLE).values(), *_SECOND_TABLE)
LAPSE_FLAGS = tuple(fields_of(LAPSING).values())
EXPENSE_FLAGS = tuple(fields_of(EXPENSES).values())
# The aliases of a policy file's own columns are no flags: --status is that of two lives.
_ALIASES = {alias: f.name for f in FIELDS if f.of != IN_FORCE for alias in f.aliases}


# An actuary would take --status for that of a policy. It stays as a second name.
_FLAG_NAMES = {"status": "lives"}


def flag_of(name: str) -> str:
    return f"--{_FLAG_NAMES.get(name, name).replace('_', '-')}"


def unaliased(typed: str) -> str:
    """A flag's own name, for any of its aliases."""
    name = _ALIASES.get(typed.replace("-", "_"))
    return name.replace("_", "-") if name else typed


def option(text: str, *names: str, kind: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=kind, rich_help_panel=panel, show_default=False)


TABLE_HELP = 'A bundled table, "soa:ID", or a file.'
OutputOption = Annotated[Path | None, option("The file to write.", "--output", "-o", kind="FILE")]


def as_flag(known: Collection[str], renamed: Mapping[str, str], mention: Mention) -> str:
    """An argument as a flag, if it is among the `known` ones, or else in words.

    >>> as_flag(["map"], {"columns": "map"}, Mention("columns", {"age": "Entry age"}))
    '--map "age=Entry age"'
    """
    if mention.field is None:
        return ""
    name, value = renamed.get(mention.field, mention.field), mention.value
    flag = flag_of(name) if name in known or name in TABLE_FIELDS else name.replace("_", " ")
    if value is None or value is True:
        return flag
    if value is False:
        opposites = TABLE_FIELDS[name].flags if name in TABLE_FIELDS else ()
        return opposites[0].removeprefix("/") if opposites else f"no {flag}"
    if name == "code":
        return " ".join(
            f'{flag} "{field}:{code}={meaning}"'
            for field, codes in value.items()
            for code, meaning in codes.items()
        )
    if isinstance(value, dict):
        value = [
            f"{key}={own}" if name in ("map", "default") else own for key, own in value.items()
        ]
    text = ",".join(map(str, value)) if isinstance(value, list) else value
    return f'{flag} "{text}"' if isinstance(text, str) else f"{flag} {text}"


@dataclass(frozen=True)
class GivenFlags:
    """The flags that the user set, parsed, under what each is an argument of."""

    values: Mapping[str, dict[str, Any]]
    known: Collection[str]
    renamed: Mapping[str, str]

    def of(self, *owners: str) -> dict[str, Any]:
        return {name: v for owner in owners for name, v in self.values.get(owner, {}).items()}

    def renaming(self, more: Mapping[str, str]) -> AbstractContextManager[None]:
        """A block whose messages spell arguments as this command's flags."""
        return spelt_by(partial(as_flag, self.known, {**self.renamed, **more}))

    def for_class(self, **own: Any) -> GivenFlags:
        """The flags for one sex, or for smokers. A bundled scale is taken for that sex too."""
        from commute.table_files.catalogue import bundled_names

        adjusting = self.of(ADJUSTING)
        scale = str(adjusting.get("scale", "")).lower()
        if "sex" in own and (name := f"{scale.split('-')[0]}-{own['sex']}") in bundled_names():
            if scale in bundled_names():
                raise typer.BadParameter(
                    f'--scale "{scale}" is for one sex. For each sex its own, give --scale '
                    f"{scale.split('-')[0]}."
                )
            adjusting["scale"] = name
        values = {READING: self.of(READING) | own, ADJUSTING: adjusting}
        return replace(self, values={**self.values, **values})

    def expenses(self) -> Expenses | None:
        return Expenses(**given) if (given := self.of(EXPENSES)) else None

    def input_files(self, *sources: str) -> list[str]:
        """What may be read, and so must not be written."""
        given = self.of(ADJUSTING, SECOND)
        more = (given.get(name) for name in ("scale", "second_table", "second_scale"))
        return [source for source in (*sources, *more) if isinstance(source, str)]

    def table(self, source: str, two_lives: bool = False) -> Table:
        """The table; or two lives, if the flags or the caller ask for a second."""
        lives, lapses = self._lives(source, two_lives), self.of(LAPSING).get("lapses")
        return lives if lapses is None else lives.with_lapses(lapses)

    def _lives(self, source: str, two_lives: bool) -> Table:
        first, couple = _load(source, self.of(READING, ADJUSTING)), self.of(COUPLE)
        if not couple and not self.of(SECOND) and (not two_lives or first.has_two_lives):
            return first
        is_shared = couple.get("status") == "joint_and_survivor"
        for name, field in fields_of(COUPLE).items():
            is_missing = name == "share" and is_shared and name not in couple
            if is_missing or (name in couple and field.only_for == SURVIVORS and not is_shared):
                raise typer.BadParameter(
                    f"--lives joint_and_survivor and {flag_of(name)} go together."
                )
        second = self._second_table(source) if self.of(SECOND) else first
        if not (first.is_single_life and second.is_single_life):
            raise InputError("Each of two lives needs a life, select or generational table.")
        return TwoLives(first, second, couple.pop("status", "joint_life"), **couple)

    def _second_table(self, source: str) -> Table:
        """It is read as the first is, but for what its own flags change."""
        own = {name.removeprefix("second_"): value for name, value in self.of(SECOND).items()}
        # The flags for reading describe the first life's file, and say nothing of another.
        kept = self.of(ADJUSTING) if "table" in own else self.of(READING, ADJUSTING)
        kept |= {name: value for name, value in self.of(READING).items() if name == "ultimate"}
        if "scale" in own:
            kept = {name: value for name, value in kept.items() if not name.startswith("scale")}
        elif "sex" in own and "scale_sex" in kept:
            kept["scale_sex"] = own["sex"]
        elif isinstance(kept.get("scale"), str):
            raise typer.BadParameter("--scale may suit only the first life: give --second-scale.")
        return _load(own.pop("table", source), kept | own)


def _load(source: str, given: dict[str, Any]) -> Table:
    if ("scale" in given) != ("base_year" in given):
        raise typer.BadParameter("--scale and --base-year, the table's own year, go together.")
    announce(table := build_table(source, **given))
    return table


def announce(table: Table) -> None:
    """Say how a table was read, so that a wrong choice of sheet or column shows at once."""
    if table.source.file:
        note(f'Read "{table.name}", ages {table.min_age} to {table.max_age}: {table.source}')


def with_flags(
    *fields: Field, required: Collection[str] = (), renamed: Mapping[str, str] | None = None
) -> Callable[[Command], Command]:
    """Give a command a flag for each field. It gets their values in its first parameter.

    Its messages then spell arguments as flags; `renamed` has those whose flag has another name.
    """

    def decorated(command: Command) -> Command:
        _, *own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in own]
        parameters += [_parameter(field, field.name in required) for field in fields]

        @wraps(command)
        def run(**typed: Any) -> None:
            values: dict[str, dict[str, Any]] = {}
            given = GivenFlags(values, [one.name for one in parameters], renamed or {})
            with given.renaming({}):
                for field in fields:
                    if (value := _parsed(field, typed.pop(field.name))) is not None:
                        values.setdefault(field.of, {})[field.name] = value
                command(given, **typed)

        # Typer reads these two.
        run.__dict__["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {one.name: one.annotation for one in parameters}
        return run

    return decorated


def _parameter(field: Field, is_required: bool) -> inspect.Parameter:
    names = [flag_of(field.name), *field.flags]
    sentences = [field.help, field.parse.examples]
    kind: Any = str | None
    placeholder: str | None = field.parse.placeholder
    if isinstance(field.parse, Switch):
        kind, placeholder, names = bool | None, None, ["".join(names)]
    elif field.default:
        sentences.append(f"By default {field.parse.show(field.default)}.")
    declared = option(
        " ".join(filter(None, sentences)), *names, kind=placeholder, panel=field.subject
    )
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if is_required else None,
        annotation=Annotated[kind, declared],
    )


def _parsed(field: Field, typed: object) -> Any:
    try:
        return None if typed is None else field.parse(typed, FLAG)
    except BadValueError as error:
        raise typer.BadParameter(str(error), param_hint=f"'{flag_of(field.name)}'") from None


def with_flag_names(error: InputError) -> str:
    """The message of an error about flags, with each field as the running command spells it."""
    return respelt(str(error), lambda name: worded(str(named(name))))


@contextmanager
def as_usage() -> Iterator[None]:
    """The block checks flags, so its errors are bad usage, unless the table has a part in them."""
    try:
        yield
    except InputError as error:
        if "table" in error.fields:
            raise
        raise typer.BadParameter(with_flag_names(error)) from None
