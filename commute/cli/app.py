"""The commands, under one name."""

from __future__ import annotations

from typing import Annotated

import typer

from commute.cli.explain import explain
from commute.cli.groups import with_groups
from commute.cli.rates import rates
from commute.cli.running import reporting
from commute.cli.tables import columns, convert, tables
from commute.cli.value import value
from commute.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"commute {__version__}")
        raise typer.Exit


@app.callback()
def commute(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", is_eager=True, callback=_show_version),
    ] = False,
) -> None:
    """Commutation tables, premium rates and reserves, from any life table."""


for command in (tables, columns, convert, rates, value, explain):
    app.command()(reporting(with_groups(command)))
