"""A virtual environment for the scripts that need only Python to start."""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def python_with(name: str, extras: str = "") -> Path:
    """The Python of `.venv-NAME`, with this checkout and its extras installed and up to date."""
    if sys.version_info[:2] < (3, 11):  # noqa: UP036 - this is what tells users of older ones
        sys.exit(f"commute needs Python 3.11 or later, but this is {sys.version.split()[0]}.")
    folder = ROOT / f".venv-{name}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{extras} {ROOT} {sys.version}".encode()
    stamp, digest = folder / "installed", hashlib.sha256(wanted).hexdigest()
    if not (python.exists() and stamp.exists() and stamp.read_text() == digest):
        print(f"Setting up {folder.name}, once ...", flush=True)
        venv.create(folder, with_pip=True, clear=True)
        target = f".[{extras}]" if extras else "."
        run(python, "-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", target)
        stamp.write_text(digest)
    return python


def run(*command: str | Path) -> None:
    """Run a command at the top of the checkout, and stop with its status if it fails."""
    status = subprocess.run(command, cwd=ROOT, check=False).returncode
    if status:
        sys.exit(status)
