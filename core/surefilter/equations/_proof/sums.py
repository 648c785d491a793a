"""The absolute impulse responses of the error, over one cycle of readings and then over N of them.

Step through a cycle, and give each sample its own columns. With e- taken at the cycle's start,

    e- a cycle later = F e- + B xi + Bw nu,            (e-, e, o) at phase t = R_t e- + D_t xi + Dw_t nu.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from surefilter.equations._proof.balls import Ball, product_radius, up
from surefilter.equations._proof.columns import Columns, Loop
from surefilter.plugin import Array

MOST_ENTRIES = 2e7  # of the impulse responses. Doubling stops there, since any N is sound


@attrs.frozen(eq=False)
class Sums:
    """Each starts with the axes (phase, row), where the rows are those of (e-, e, o).

    M      (.., scalar): |D_t| + sum over k < N of |R_t F^k B|, added over the samples of the cycle
    noise  the root of the summed squares of Dw_t and of all R_t F^k Bw
    tail   (.., state): |R_t F^N|
    peak   (.., state): the largest |R_t F^k| over k < N
    """

    M: Array
    noise: Array
    tail: Array
    peak: Array


def cycle(loop: Loop, gains: Array, lift: Callable[[Array], Any]) -> tuple[list[Any], Any]:
    """[R_t, D_t] of e-, e and o at each phase, and [F, B]. `lift` makes an array a matrix of the loop's kind."""
    samples, n, _ = gains.shape
    count = loop.update.shape[1]
    before, responses = lift(np.eye(n, n + samples * count)), []
    for t, L in enumerate(gains):
        own = slice(n + t * count, n + (t + 1) * count)
        after = (np.eye(n) - L @ loop.C) @ before
        after[:, own] = loop.update - L @ loop.readings
        outputs = loop.Cz @ after
        outputs[:, own] = outputs[:, own] + loop.outputs
        responses += [before, after, outputs]
        before = loop.Phi @ after
        before[:, own] = before[:, own] + loop.prediction
    return responses, before


def kinds(columns: Columns, samples: int) -> tuple[Array, Array, Array]:
    """Which of a cycle's scalars are terms that reach the states, which are white, and which are the rest."""
    term, white = np.zeros((2, samples, columns.count), dtype=bool)
    term[:, columns.sensed] = term[:, columns.noded] = white[:, columns.white] = True
    return term.ravel(), white.ravel(), ~(term | white).ravel()


def summed(columns: Columns, loop: Loop, gains: Array, doublings: int, spread: float = 1) -> Sums:
    """The sums for N = 2^doublings, rounded up. They double, since stepping a ball N times would blow it up.

    The proof leaves `spread` at 1. A search raises it, to leave room for another machine's rounding.
    """
    samples, n, _ = gains.shape
    term, white, rest = kinds(columns, samples)
    responses, last = cycle(loop, gains, Ball.of)
    stacked = Ball.joined(responses, axis=0)
    R, D, F, B = stacked[:, :n], stacked[:, n:], last[:, :n], last[:, n:]

    H = Ball.joined([Ball.of(np.eye(n)), B[:, term]], axis=1)[..., None]  # (state, column, k): F^k [I, B]
    Q, P = B[:, white] @ B[:, white].T, F
    for _ in range(doublings):
        if H.middle.size >= MOST_ENTRIES:
            break
        H = Ball.joined([H, (P @ H.reshape(n, -1)).reshape(*H.shape)], axis=2)
        Q = Q + P @ Q @ P.T
        P = P @ P

    total = _over_k(np.sum, R, H, spread)
    M = D.magnitude(spread)  # (phase and row, sample of the cycle and scalar)
    variance = up(np.sum(M[:, white] ** 2, axis=1) + _diagonal(R @ Q, R).magnitude(spread))
    M[:, white] = 0
    M[:, term] += total[:, n:]
    M[:, rest] += total[:, :n] @ B[:, rest].magnitude(spread)  # these are small, so (sum |R F^k|) |B| will do

    rows = len(M) // samples
    return Sums(
        M=up(M.reshape(samples, rows, samples, -1).sum(axis=2)),
        noise=up(np.sqrt(variance)).reshape(samples, rows) if white.any() else np.zeros((samples, rows)),
        tail=(R @ P).magnitude(spread).reshape(samples, rows, n),
        peak=_over_k(np.max, R, H[:, :n], spread).reshape(samples, rows, n),
    )


def _over_k(reduce: Callable[..., Array], R: Ball, H: Ball, spread: float) -> Array:
    """The sum or the maximum over k of |R H_k|. A radius is linear in |H_k|, so it is formed once, after reducing."""
    n, count, N = H.shape
    flat = H.middle.reshape(n, -1)
    middles = np.array([reduce(np.abs(row @ flat).reshape(count, N), axis=1) for row in R.middle])
    radii = product_radius(R, up(reduce(np.abs(H.middle), axis=2)), up(reduce(H.radius, axis=2)))
    return up(middles + spread * radii)


def _diagonal(a: Ball, b: Ball) -> Ball:
    """That of a b'."""
    return (a[:, None, :] @ b[:, :, None]).reshape(-1)
