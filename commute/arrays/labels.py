"""Keeping the labels of pandas objects, without importing pandas for those who pass none."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from commute.arrays.types import Array, Result, Shape
from commute.errors import InputError

# The index of a Series, or the index and columns of a frame. Empty for anything else.
Labels: TypeAlias = tuple[Any, ...]


def unlabel(value: object) -> tuple[object, Labels]:
    """A pandas object as its values and its labels; anything else as it is."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return value, ()
    return value.to_numpy(), tuple(value.axes)


def common_labels(labelled: Mapping[str, Labels], shape: Shape) -> Labels:
    """The labels that a result of this shape takes. Rows are never matched up by guesswork."""
    named = [(name, labels) for name, labels in labelled.items() if labels]
    if not named:
        return ()
    first, common = max(named, key=lambda item: len(item[1]))
    for name, labels in named:
        if not all(a.equals(b) for a, b in zip(labels[::-1], common[::-1], strict=False)):
            raise InputError(
                f"{first} and {name} are pandas objects whose indexes differ. Align them first, "
                "or pass .to_numpy() to match them by position."
            )
    lengths = tuple(len(axis) for axis in common)
    if shape[-len(lengths) :] != lengths:
        raise InputError(
            f"{first} has an index of {lengths[0]} labels, which cannot label a result of shape "
            f"{shape}. Pass a plain number or .to_numpy() for it."
        )
    return common if len(shape) == len(common) else ()


def relabel(values: Array, labels: Labels) -> Result:
    """A result in the form of the arguments: a float, an array, a Series or a frame."""
    if not labels:
        return values if values.ndim else values.item()
    import pandas as pd

    if len(labels) == 1:
        return pd.Series(values, index=labels[0], copy=False)
    return pd.DataFrame(values, index=labels[0], columns=labels[1], copy=False)


def place(name: str, position: Shape, labels: Labels = ()) -> str:
    """How a user would point at one element: age[3], or age.loc['P17']."""
    if not position:
        return name
    if not labels:
        return f"{name}[{', '.join(map(str, position))}]"
    found = (axis[at] for axis, at in zip(labels, position, strict=True))
    plain = (label.item() if isinstance(label, np.generic) else label for label in found)
    return f"{name}.loc[{', '.join(map(repr, plain))}]"
