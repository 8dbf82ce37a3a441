"""A figure as it is printed."""

import pytest


def shown(figure):
    """Equal to every number that rounds to the figure."""
    decimals = len(figure.partition(".")[2])
    return pytest.approx(float(figure), rel=0, abs=0.5 * 10**-decimals)
