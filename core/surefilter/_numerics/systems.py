"""Facts about linear systems, in floating point. They guide searches and simulations, and prove nothing."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from surefilter._numerics.stability import growth_of, shown_unstable_mode
from surefilter._types import Array

INVOLVED = 1e-6  # the share of a mode's shape from which a state takes part in it
MOST_NAMED = 6  # states
ACCURATE = 1e-11  # a Lyapunov equation's residual, as a share of its terms
TRUSTED = 0.5  # the share by which a computed inverse may be wrong
PREPARING = 10  # roundings that an entry may have had before a solve
DOUBLINGS = 64  # enough for the slowest decay that float64 can tell from none


def spectral_radius(A: Array) -> float:
    """The largest modulus of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def unstable_mode(A: Array, *, discrete: bool = False, exactly: bool = False) -> complex | None:
    """The worst eigenvalue of A that does not decay, or None.

    Rounding can move clustered or slow modes across the edge. With `exactly`, rational arithmetic decides whether
    there is such a mode, and A may hold Fractions. If A is complex, or among over 200 states that all act on each
    other, a mode is then named only if it grows by more than rounding can explain. Its value may be an estimate.
    """
    if exactly:
        return shown_unstable_mode(A, discrete=discrete)
    modes = np.linalg.eigvals(A)
    growth = growth_of(modes, discrete=discrete)
    return complex(modes[growth.argmax()]) if growth.max(initial=-1) >= 0 else None


def hidden_mode(A: Array, C: Array, *, discrete: bool = False) -> complex | None:
    """An eigenvalue of A that neither decays nor shows in C x, or None if (A, C) is detectable."""
    A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    C = C * scale
    modes, shapes = np.linalg.eig(A)
    for mode, shape in zip(modes, np.abs(shapes.T), strict=True):
        # A slow mode is judged by the entries that act on it, and not by a fast mode beside it.
        size = 1.0 if discrete else shape @ np.abs(A) @ shape
        if (abs(mode) - 1 if discrete else mode.real) >= -1e-12 * size:
            pencil = np.vstack([(A - mode * np.eye(len(A))), C])
            pencil[np.abs(pencil) < 1e-14 * np.vstack([np.abs(A), np.abs(C)])] = 0
            for axis in (1, 0) * 3:  # so that units do not decide the rank
                norms = np.abs(pencil).max(axis=axis, keepdims=True)
                pencil = pencil / np.where(norms > 0, norms, 1)
            if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-10:
                return complex(mode)
    return None


def mode_text(mode: complex) -> str:
    """An eigenvalue, for a message."""
    return f"{mode.real + 0.0:.4g}" + (f" +- {abs(mode.imag):.4g}j" if mode.imag else "")


def mode_states(A: Array, mode: complex, C: Array | None = None) -> str:
    """The states that move in this mode, as "x1 and x3", for a message. With C, in the part of it that C x misses."""
    A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    pencil = A - mode * np.eye(len(A))
    if C is not None:
        pencil = np.vstack([pencil, C * scale])
    sizes = np.abs(np.vstack([A, pencil[len(A) :]])).max(axis=1, keepdims=True)
    _, singular_values, shapes = np.linalg.svd(pencil / np.where(sizes > 0, sizes, 1))
    shares = np.abs(shapes[singular_values <= max(2 * singular_values[-1], 1e-12)]).max(axis=0)
    *others, last = [f"x{i + 1}" for i in np.flatnonzero(shares > INVOLVED * shares.max())]
    if len(others) >= MOST_NAMED:
        others, last = others[: MOST_NAMED - 1], f"{len(others) - MOST_NAMED + 2} more"
    return f"{', '.join(others)} and {last}" if others else last


def lyapunov(A: Array, W: Array, *, discrete: bool = False) -> Array:
    """The X of A X + X A' + W = 0, or of A X A' - X + W = 0, solved in balanced units."""
    if not (np.isfinite(A).all() and np.isfinite(W).all()):
        raise np.linalg.LinAlgError("a Lyapunov equation overflows")
    balanced, (unit, _) = linalg.matrix_balance(A, permute=False, separate=True)
    units = np.outer(unit, unit)
    if discrete:
        X = linalg.solve_discrete_lyapunov(balanced, W / units)
    else:
        X = linalg.solve_continuous_lyapunov(balanced, -W / units)
    solutions = [np.asarray(X + X.T) / 2 * units]
    # Balancing goes wrong where A is all but triangular, as a delay line is. Doubling does not depend on the units.
    if not _residual(A, W, solutions[0], discrete) <= ACCURATE and unstable_mode(A, discrete=discrete) is None:
        solutions.append(_by_doubling(A, W, discrete))
        return min(solutions, key=lambda X: _residual(A, W, X, discrete))
    return solutions[0]


def _residual(A: Array, W: Array, X: Array, discrete: bool) -> float:
    """The largest entry of a Lyapunov equation's residual, as a share of the size that its terms may have."""
    sizes = np.sqrt(np.abs(X.diagonal()))
    moved = np.abs(A) @ sizes
    if discrete:
        residual, terms = A @ X @ A.T - X + W, np.outer(moved, moved) + np.outer(sizes, sizes)
    else:
        residual, terms = A @ X + X @ A.T + W, np.outer(moved, sizes) + np.outer(sizes, moved)
    terms = terms + np.abs(W)
    share = float((np.abs(residual) / np.where(terms > 0, terms, 1)).max(initial=0))
    return share if np.isfinite(share) else np.inf


def _by_doubling(A: Array, W: Array, discrete: bool) -> Array:
    """X = W + A W A' + A^2 W A'^2 + ..., for a stable A. Continuous time is first mapped to discrete time."""
    if not discrete:
        rates = np.abs(np.linalg.eigvals(A))
        shift = np.sqrt(rates.min() * rates.max()) * np.eye(len(A))
        M = np.linalg.inv(shift - A)
        A, W = M @ (shift + A), 2 * shift @ M @ W @ M.T
    for _ in range(DOUBLINGS):
        if not A.any():
            break
        A, W = A @ A, W + A @ W @ A.T
    return (W + W.T) / 2


def discretised(A: Array, B: Array, step: float) -> tuple[Array, Array]:
    """The exact step of dx/dt = A x + B v while v is held."""
    n = len(A)
    integral = linalg.expm(np.block([[A * step, np.eye(n)], [np.zeros((n, 2 * n))]]))
    return integral[:n, :n], integral[:n, n:] @ B * step


def peak(height: Callable[[Array], Array], grid: Array) -> tuple[float, float]:
    """The greatest height found, and where: on a sorted grid, then ever closer around its three best peaks."""
    values = height(grid)
    padded = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    found = [(float(values.max()), float(grid[values.argmax()]))]
    for top in tops[np.argsort(-values[tops])[:3]]:
        points = grid
        for _ in range(6):
            points = np.linspace(points[max(top - 1, 0)], points[min(top + 1, len(points) - 1)], 9)
            near = height(points)
            top = near.argmax()
            found.append((float(near[top]), float(points[top])))
    return max(found)


def frequency_rule(centre: float, reach: float, count: int) -> tuple[Array, Array]:
    """Nodes and weights for an integral over 0 < w < reach: the midpoint rule in y, for w = centre sinh y."""
    width = np.arcsinh(reach / centre) / count
    y = (np.arange(count) + 0.5) * width
    return centre * np.sinh(y), centre * np.cosh(y) * width


def resolvent(s: Array, A: Array, delayed: Sequence[tuple[Array, float]] = ()) -> Array:
    """(s I - A - sum of Ad exp(-s tau))^-1 at each s, where `delayed` holds the pairs (Ad, tau)."""
    s = np.asarray(s)[..., None, None]
    return np.linalg.inv(s * np.eye(len(A)) - A - sum(Ad * np.exp(-s * tau) for Ad, tau in delayed))


def transfer(C: Array, M: Array, B: Array, terms: Array) -> tuple[Array, float]:
    """C M^-1 B, and how far rounding may have moved it in norm. That is infinite if M is too near singular.

    `terms` adds up the sizes of the terms in each entry of M, as |s| I + |A| does for s I - A. The bound is not
    relative, since a filter's error may be a tiny difference of large signals.
    """
    I, rounding = np.eye(len(M)), (len(M) + PREPARING) * np.finfo(float).eps
    unknown = np.zeros((len(C), B.shape[1])), np.inf
    try:
        R, X = np.linalg.inv(M), np.linalg.solve(M, B)
    except np.linalg.LinAlgError:
        return unknown
    # For any R, the residual r and the error d of X satisfy d = R r + (I - R M) d. So |d| <= |R| |r| + G |d|.
    G = np.abs(I - R @ M) + rounding * np.abs(R) @ terms
    if not (np.isfinite(G).all() and spectral_radius(G) < TRUSTED):
        return unknown
    r = np.abs(M @ X - B) + rounding * (terms @ np.abs(X) + np.abs(B))
    d = np.abs(np.linalg.solve(I - G, np.abs(R) @ r))
    moved = np.abs(C @ R) @ r + np.abs(C) @ (G @ d + rounding * np.abs(X))
    T, bound = C @ X, float(np.linalg.norm(moved))
    return (T, bound) if np.isfinite(T).all() and np.isfinite(bound) else unknown


def unstable_root(A: Array, delayed: Sequence[tuple[Array, float]]) -> complex | None:
    """A characteristic root of dx/dt = A x + sum of Ad x(t - tau) in the right half plane, if one is found.

    Chebyshev collocation proposes roots, and only one that Newton's method confirms is returned.
    """
    n, longest = len(A), max((tau for _, tau in delayed), default=0.0)
    if longest == 0:
        total = A + sum(Ad for Ad, _ in delayed)
        if unstable_mode(total) is None:
            return None
        if np.isrealobj(total):
            return unstable_mode(total, exactly=True)
        as_real = np.block([[total.real, -total.imag], [total.imag, total.real]])  # its modes and their conjugates
        if (mode := unstable_mode(as_real, exactly=True)) is None:
            return None
        return min(mode, mode.conjugate(), key=lambda s: linalg.svdvals(s * np.eye(n) - total)[-1])
    chebyshev, count = np.polynomial.chebyshev, 20
    nodes = np.cos(np.pi * np.arange(count + 1) / count)  # from now back to the longest delay
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count))
    derivative = chebyshev.chebvander(nodes, count - 1) @ chebyshev.chebder(to_series) * 2 / longest
    generator = np.kron(derivative, np.eye(n))
    generator[:n] = sum(
        np.kron(chebyshev.chebvander(1 - 2 * tau / longest, count) @ to_series, Ad) for Ad, tau in [(A, 0.0), *delayed]
    )
    roots = np.linalg.eigvals(generator).astype(complex)
    for s in roots[np.argsort(-roots.real)[:4]]:
        for _ in range(30):
            slope = np.eye(n) + sum(tau * Ad * np.exp(-s * tau) for Ad, tau in delayed)
            try:
                correction = 1 / np.trace(resolvent(s, A, delayed) @ slope)
            except np.linalg.LinAlgError:
                correction = 0
            s -= correction
            if not abs(correction) > 1e-11 * abs(s):
                if s.real >= 0:
                    return complex(s)
                break
    return None
