"""Skipping a test where an optional extra is not installed."""

from importlib.util import find_spec

import pytest


def need_soa_tables():
    # Not importorskip: another test checks that reading the tables never imports their package.
    if find_spec("pymort") is None:
        pytest.skip("needs the extra soa")
