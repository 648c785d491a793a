"""Arithmetic of about a hundred digits, for plants that defeat float64. It guides searches, and proves nothing.

A precise matrix is a NumPy array of FLINT's `arb` numbers, of which only the midpoints count. Floats mix with them
freely, so one formula serves both arithmetics. All work on them belongs inside `precision()`.
"""

from contextlib import AbstractContextManager
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat
from scipy import linalg

from surefilter.plugin import Array, arb_precision

BITS = 320
DOUBLINGS = 90  # which reach modes that are 24 decades slower than the rest
VANISHED = 1e-30  # a transition matrix with no larger entry has no more to add
DIVERGED = 1e150


def precision() -> AbstractContextManager[None]:
    return arb_precision(BITS)


def is_precise(M: Array) -> bool:
    return bool(M.dtype == object)


def widened(M: Any) -> Array:
    """Floats or Fractions as a precise matrix."""
    M = np.asarray(M)
    entries = [arb(x.numerator) / x.denominator if isinstance(x, Fraction) else arb(x) for x in M.ravel().tolist()]
    return np.array(entries, dtype=object).reshape(M.shape)


def rounded(M: Any) -> Array:
    return np.asarray(M, dtype=float)


def witness_entries(name: str, M: Array) -> dict[str, Array]:
    """A witness holds float64, so a precise matrix enters it as the sum of two."""
    high = rounded(M)
    return {name: high, f"{name}_low": rounded(M - high)} if is_precise(M) else {name: M}


def solve(M: Array, N: Array) -> Array:
    """M^-1 N, in the arithmetic of M."""
    if not is_precise(M):
        return np.linalg.solve(M, N)
    return _array(_solved(_matrix(M), _matrix(N))) if N.size else N


def riccati(A: Array, C: Array, W: Array, R: Array, S: Array, *, discrete: bool) -> Array:
    """The stabilising X, in the arithmetic of A, of

        continuous:  A X + X A' + W - (X C' + S) R^-1 (X C' + S)' = 0
        discrete:    A X A' - X + W - (A X C' + S) (C X C' + R)^-1 (A X C' + S)' = 0

    If none is found it raises LinAlgError.
    """
    if is_precise(A):
        RC, RS = (solve(widened(R), M) for M in (C, S.T))
        return _doubling(A - S @ RC, C.T @ RC, W - S @ RS, discrete)
    try:
        by_scipy = linalg.solve_discrete_are if discrete else linalg.solve_continuous_are
        return np.asarray(by_scipy(A.T, C.T, W, R, s=S))
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from None


def precise_lyapunov(A: Array, W: Array, *, discrete: bool) -> Array:
    """The X of A X + X A' + W = 0, or of A X A' - X + W = 0. It raises LinAlgError unless A is stable."""
    return _doubling(A, np.zeros(A.shape), W, discrete)


def _doubling(F: Array, G: Array, H: Array, discrete: bool) -> Array:
    """The stabilising X of X = H + F X (I + G X)^-1 F', or in continuous time of F X + X F' + H - X G X = 0.

    Each step doubles the horizon of the recursion from X = 0, and F becomes the closed loop's transition over it.
    See Chu, Fan and Lin, "A structure-preserving doubling algorithm for continuous-time algebraic Riccati equations".
    """
    is_linear = not rounded(G).any()
    shift = 0.0 if discrete else _middle_rate(np.block([[rounded(F).T, -rounded(G)], [-rounded(H), -rounded(F)]]))
    f, g, h, eye = (_matrix(M) for M in (F, G, H, np.eye(len(F))))
    if not discrete:  # the Cayley transform about `shift` has the same solution
        shifted = f - shift * eye
        inverse = _solved(shifted, eye)
        outer = _solved(shifted + h * inverse.transpose() * g, eye)
        f = eye + 2 * shift * outer
        g = 2 * shift * inverse.transpose() * g * outer
        h = 2 * shift * outer * h * inverse.transpose()
    for _ in range(DOUBLINGS):
        size = max(abs(float(entry)) for entry in f.entries())
        if size < VANISHED:
            X = _array(h.mid())
            return (X + X.T) / 2
        if not size < DIVERGED:
            break
        if is_linear:
            f, h = (f * f).mid(), (h + f * h * f.transpose()).mid()
            continue
        closed = _solved(eye + g * h, f.transpose()).transpose()  # F (I + H G)^-1
        g = (g + f.transpose() * _solved(eye + g * h, g * f)).mid()
        f, h = (closed * f).mid(), (h + closed * h * f.transpose()).mid()
    raise np.linalg.LinAlgError("there is no stabilising solution")


def _middle_rate(M: Array) -> float:
    """Between the slowest and the fastest mode, and for an odd factor, not one of them."""
    rates = np.abs(np.linalg.eigvals(M))
    rates = rates[rates > 0]
    return 1.137 * float(np.sqrt(rates.min() * rates.max())) if len(rates) else 1.137


def _solved(M: arb_mat, N: arb_mat) -> arb_mat:
    try:
        return M.mid().solve(N.mid(), algorithm="approx")
    except ZeroDivisionError:
        raise np.linalg.LinAlgError("a matrix is singular") from None


def _matrix(M: Array) -> arb_mat:
    return arb_mat(*M.shape, M.ravel().tolist()).mid()


def _array(M: arb_mat) -> Array:
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols())
