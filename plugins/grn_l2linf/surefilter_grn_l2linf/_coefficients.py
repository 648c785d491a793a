"""The network's equations as one array, for the simulator and the falsifier."""

import attrs
import numpy as np

from surefilter.plugin import Array, Problem


@attrs.frozen(eq=False)
class Coefficients:
    """The drift and the two diffusions of (xm, xp, ym, yp), as three matrices on (xm, xp, dm, g, u)."""

    nominal: Array
    left: Array
    right: Array

    def at(self, Delta: Array) -> Array:
        return self.nominal + (self.left @ Delta @ self.right).sum(axis=0)

    def pulled_back(self, gradient: Array) -> Array:
        """A gradient with respect to the three matrices, as one with respect to Delta."""
        return (self.left.mT @ gradient @ self.right.mT).sum(axis=(0, 1))


def coefficients(problem: Problem) -> Coefficients:
    P, U = problem.plant, problem.uncertainty
    n, m, pm, pp = (problem.sizes[name] for name in ("n", "m", "pm", "pp"))
    xm, xp, dm, g, u = np.split(np.eye(4 * n + m), n * np.arange(1, 5))
    Xm, Xp, Ym, Yp = np.split(np.eye(2 * n + pm + pp), np.cumsum([n, n, pm]), axis=1)
    drift = (
        Xm @ (-P.A1 @ xm + P.B @ g + P.Av1 @ u)
        + Xp @ (-P.A2 @ xp + P.D @ dm + P.Av2 @ u)
        + Ym @ (P.rows("C1") @ xm + P.Cv1 @ u)
        + Yp @ (P.rows("C2") @ xp + P.Cv2 @ u)
    )
    dw1 = Xm @ (P.E1 @ xm + P.Ev1 @ u) + Ym @ (P.E2 @ xm + P.Ev2 @ u)
    dw2 = Xp @ (P.F1 @ xp + P.Fv1 @ u) + Yp @ (P.F2 @ xp + P.Fv2 @ u)
    terms = [  # which of the three matrices gains L Delta R
        (0, Xm @ U.G1, -U.H1 @ xm + U.H2 @ g + U.H3 @ u),
        (0, Xp @ U.G2, -U.H1 @ xp + U.H2 @ dm + U.H3 @ u),
        (0, Ym @ U.G3, U.H1 @ xm + U.H3 @ u),
        (0, Yp @ U.G4, U.H1 @ xp + U.H3 @ u),
        (1, Xm @ U.G1 + Ym @ U.G3, U.H4 @ xm + U.H5 @ u),
        (2, Xp @ U.G2 + Yp @ U.G4, U.H4 @ xp + U.H5 @ u),
    ]
    left = np.array([np.multiply.outer(np.eye(3)[which], L) for which, L, _ in terms])
    return Coefficients(np.array([drift, dw1, dw2]), left, np.array([[R] for _, _, R in terms]))
