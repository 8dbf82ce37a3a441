"""Running the command, in this process or in one of its own."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import commute
from commute.cli import main

COMMAND = [sys.executable, "-m", "commute"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(commute.__file__).parents[1])}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def row(self, first):
        """The figures on the first printed line that starts with this one."""
        lines = (line.split() for line in self.out.splitlines())
        return next(
            [float(cell.replace(",", "")) for cell in cells[1:]]
            for cells in lines
            if cells[:1] == [first]
        )


def run(capsys, line, *more):
    with pytest.raises(SystemExit) as ended:
        main([*line.split(), *map(str, more)])
    return Outcome(ended.value.code, *capsys.readouterr())


def run_apart(line, **environment):
    return subprocess.run(
        [*COMMAND, *line.split()], capture_output=True, env=ENVIRONMENT | environment, check=False
    )
