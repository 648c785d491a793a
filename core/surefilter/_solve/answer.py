"""What every solver's reply is translated to."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import attrs

from surefilter._solve.program import Program
from surefilter._types import Array


@attrs.frozen(eq=False)
class Answer:
    status: Literal["optimal", "inaccurate", "infeasible", "failed"]
    x: Array | None = None
    floor: float = -float("inf")  # the dual objective: an estimate of the optimum from below
    price: float = 0.0  # what the objective rises by for each unit of margin


@attrs.frozen
class Effort:
    seconds: float
    precise: bool = False  # the optimum is to be told from zero, so absolute accuracy counts


Backend: TypeAlias = Callable[[Program, Effort], Answer]
