"""What the kinds of filter over time have in common when they are fed: the rows that go in, and what comes out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from surefilter._run.timing import BadSample, Doubts
from surefilter._types import Array

TOO_LARGE = "Check the readings' size and the gap before it"
CENSORED = "a reading is under a detection limit"


class Fed(NamedTuple):
    """The next rows, with NaN where a value is missing.

    elapsed   the filter's own time, in steps if it is discrete
    censored  flags the entries of [y, u] that are half a detection limit
    doubts    what the clock and the file's reader hold against some rows
    """

    elapsed: Array
    y: Array
    u: Array
    censored: Array
    doubts: Doubts


class Outcome(NamedTuple):
    """Some `Estimates`, and how many of their rows have each doubt and each remark."""

    z: Array
    covered: Array
    columns: dict[str, Array]
    doubts: Counter[str]
    remarks: Counter[str]


def counted(flags: Mapping[str, Array]) -> Counter[str]:
    return Counter({reason: int(rows.sum()) for reason, rows in flags.items()})


def require_finite(z: Array, cure: str = TOO_LARGE) -> None:
    finite = np.isfinite(z).all(axis=1)
    if not finite.all():
        raise BadSample(f"the estimate overflows. {cure}", "y", finite.argmin())
