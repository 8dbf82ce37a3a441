"""Underwriters write +50% for 1.5 q. Read as a number it is 0.5 q, so a sign is refused."""

from __future__ import annotations

import re

SIGNED_RATING = "It is the whole multiple of q: for an extra of 50%, write 150% or 1.5."


def is_signed(cell: object) -> bool:
    return isinstance(cell, str) and bool(re.match(r"['\s]*[-+−–＋]", cell))
