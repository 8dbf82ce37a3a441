"""The names of the array types that the package passes around."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Real: TypeAlias = Floats | float
Shape: TypeAlias = tuple[int, ...]

# Times this close, about 30 milliseconds, are one moment: 7 * (1 / 12) is 7 / 12.
SNAP = 1e-9

ZERO: Floats = np.zeros(())
ONE: Floats = np.ones(())
ZERO.flags.writeable = ONE.flags.writeable = False

# Arrays that broadcast together, by name.
Keys: TypeAlias = Mapping[str, Floats]

# What a caller passes: a number, a list, an array or a Series. It is checked when it arrives.
Numbers: TypeAlias = Any

# What a caller gets back: a float, an array or a Series, according to what was passed.
Result: TypeAlias = Any
