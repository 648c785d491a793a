"""The least b with  b >= offset_t + tail_t b0 + M_t size(b)  at every phase t.

The right side is the largest of finitely many affine maps with no negative entry. So start at 0, fix the worst cell of
each scalar and the worst phase of each row, solve that linear system, and repeat until the choice stands.
"""

import attrs
import numpy as np

from surefilter.equations._proof.columns import Sizes
from surefilter.equations._proof.sums import Sums
from surefilter.plugin import Array, spectral_radius

HIGHEST_LOOP_GAIN = 0.999
MOST_ROUNDS = 30


@attrs.frozen(eq=False)
class Solution:
    """`b` is None if the loop gain is too high. `M` and `cells` are the worst phases' rows, and the worst cells."""

    b: Array | None
    loop_gain: float
    feedback: Array  # (row, entry of (b0, b1)): the matrix whose spectral radius is the loop gain
    M: Array
    phases: Array
    cells: Array


def least(offset: Array, sums: Sums, sizes: Sizes) -> Solution:
    """`offset` is (phase, row): the noise for inequality (1), and a column of the peaks for (2)."""
    _, rows, n = sums.tail.shape
    each_row, each_scalar = np.arange(rows), np.arange(sizes.base.shape[1])
    b, found = np.zeros(rows), None
    for _ in range(MOST_ROUNDS):
        size = sizes.base + sizes.slope @ b[: 2 * n]
        right = offset + sums.tail @ b[:n] + sums.M @ size.max(axis=0)
        if found is not None and (right <= b * (1 + 1e-9)).all():
            break
        cells, phases = size.argmax(axis=0), right.argmax(axis=0)
        M = sums.M[phases, each_row]
        constant = offset[phases, each_row] + M @ sizes.base[cells, each_scalar]
        feedback = M @ sizes.slope[cells, each_scalar]
        feedback[:, :n] += sums.tail[phases, each_row]

        loop_gain = _loop_gain(feedback[: 2 * n])
        if not loop_gain < HIGHEST_LOOP_GAIN:
            return Solution(None, loop_gain, feedback, M, phases, cells)
        inner = np.linalg.solve(np.eye(2 * n) - feedback[: 2 * n], constant[: 2 * n])
        b = constant + feedback @ np.maximum(inner, 0)  # a last step, so that tiny entries come out right too
        found = Solution(b, loop_gain, feedback, M, phases, cells)
    assert found is not None
    return found


def _loop_gain(feedback: Array) -> float:
    return spectral_radius(feedback) if np.isfinite(feedback).all() else np.inf
