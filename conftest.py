"""Fixtures for the tests, and for the examples in docstrings."""

import os
from pathlib import Path

import numpy as np
import pytest

import commute


@pytest.fixture(autouse=True, scope="session")
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(cm=commute, np=np)


@pytest.fixture(autouse=True)
def _examples_write_to_a_temporary_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture(scope="session")
def life_tables():
    """The folder of files as their publishers saved them. They are not ours to ship."""
    folder = os.environ.get("COMMUTE_LIFE_TABLES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("COMMUTE_LIFE_TABLES does not name a folder of published life tables")
    return Path(folder)
