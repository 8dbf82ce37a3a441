"""The command line: argument parsing and printing only."""

from __future__ import annotations

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command `commute`, and exit with 0, with 1 for bad data, or with 2 for bad usage."""
    from commute.cli.app import app
    from commute.cli.printing import prepare_streams

    prepare_streams()
    app(arguments, prog_name="commute")
