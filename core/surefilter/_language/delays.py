"""What a bound on the length of a delay adds to a Lyapunov-Krasovskii functional, for an Ito equation."""

from collections.abc import Callable, Generator
from itertools import pairwise
from typing import TypeAlias

from surefilter._language.forms import He, block, signals, sq, stack
from surefilter._language.matrix import Inequality, Matrix, exact
from surefilter._language.unknowns import Unknowns

Growth: TypeAlias = Callable[[Matrix, Matrix, Matrix, Matrix], Matrix]


def short_delay(unknown: Unknowns, n: int, tau: float, r: int, *, noisy: bool) -> Generator[Inequality, None, Growth]:
    """The terms for dx = f dt + s dw, with n states, whose delayed value xd is at most `tau` old.

        growth = yield from short_delay(unknown.scope("delay"), n, tau, r, noisy=True)
        yield ... + growth(x, xd, f, s) < 0

    The delay is cut into r segments of length h. With v = (x(t), x(t - h), .., x(t - (r - 1) h)), the functional gains
    the integral of sq(v, Q) over the last h, and the double integral of h sq(f, Z_j) + sq(s, U_j) over each segment.
    These are zero at rest and never negative. The inequalities that are yielded make their mean grow by at most

        growth(x, xd, f, s) = sq((x, x - xd), Theta) + h^2 sq(f, sum of Z_j) + h sq(s, sum of U_j),

    whichever segment holds the delay. That is true in the mean at a fixed time, for a deterministic delay. It is not
    true at a stopping time. Unless `noisy`, there is no U, and s must be zero.
    """
    h, pieces = exact(tau) / r, range(r + 1)
    noises = n if noisy else 0
    Theta, Q = unknown.symmetric("Theta", 2 * n), unknown.symmetric("Q", r * n)
    Z = {j: unknown.symmetric(f"Z{j}", n) for j in range(1, r + 1)}
    U = {j: unknown.symmetric(f"U{j}", noises) for j in Z}
    yield Q > 0
    yield from (U[j] > 0 for j in U if noisy)

    # The points c run from new to old. Between two, x moves by a drift's integral a and an Ito integral m.
    oldest, *parts = signals(oldest=n, **{f"a{i}": n for i in pieces}, **{f"m{i}": noises for i in pieces})
    a, m = parts[: r + 1], parts[r + 1 :]
    c = [oldest + sum(a[i:]) + sum(m[i:] if noisy else ()) for i in range(r + 2)]
    for k in Z:
        S, v = unknown.full(f"S{k}", n, n), c[:k] + c[k + 1 :]  # c[k] is the delayed state
        side = sq(_steps(*v[:-1]), Q) - sq(_steps(*v[1:]), Q) - He(a[k - 1].T @ S @ a[k])
        for i in pieces:
            j, past = i + 1 if i < k else i, stack(oldest, *a[i + 1 :], *m[i + 1 :])
            N = unknown.full(f"N{k}_{i}", noises, len(past))  # an Ito integral is uncorrelated with its past
            side += He(m[i].T @ N @ past) - sq(a[i], Z[j]) - sq(m[i], U[j])
        yield side < sq(_steps(c[0], c[k]), Theta)
        yield block([[Z[k]], [S.T, Z[k]]]) > 0

    def growth(x: Matrix, xd: Matrix, f: Matrix, s: Matrix) -> Matrix:
        form = sq(_steps(x, xd), Theta) + h**2 * sq(f, sum(Z.values()))
        if noisy:
            return form + h * sq(s, sum(U.values()))
        if s.rounded().any():
            raise ValueError("the diffusion s is not zero, so `short_delay` needs noisy=True")
        return form

    return growth


def _steps(*points: Matrix) -> Matrix:
    """The first point, and then the difference of each from the next."""
    return stack(points[0], *(new - old for new, old in pairwise(points)))
