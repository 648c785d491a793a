"""The theorem of the floor for h2 and energy_to_peak. This is trusted code.

Take plants j of the set and numbers c_j. Their mixture has

    A = diag(A_j),   B = diag(c_j B_j),   C = [C_1 ...],   D = [c_1 D_1 ...],   L = [L_1 ...].

Any linear time-invariant filter's error covariance on the mixture is the sum of c_j^2 S_j, where S_j is its covariance
on plant j. So a lower bound on the first, divided by the sum of the c_j^2, is one on the filter's worst case.

Drive the adjoint p+ = A' p + C' u from p = L' v, with u the filter's negated pulse response in the direction v. Then
B' p + D' u is the error's pulse response. By line (1) its square exceeds the fall of p' X p, and p decays, so its
energy is at least v' L X L' v. Feedthrough adds one step at the start in discrete time. In continuous time (1) gives
D D' > 0, so any feedthrough makes the error infinite. X need not be definite.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import linalg

from surefilter.lmi import He, Inequality, Unknowns, block, blockdiag, exact, eye, sq, stack, trace, vanishes, zeros
from surefilter.lti._frozen import frozen_plants
from surefilter.lti._hidden import harmless_modes
from surefilter.lti._method import is_constant_set
from surefilter.lti._standard import rational_standard, true_noise
from surefilter.plugin import Problem, Unverified, exact_product

MOST_PLANTS = 64  # of a witness


def floor_analysis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """The witness is the number of `plants`, for each its `point` and c, the symmetric X and Z, and for the peak v."""
    measure, frozen = problem.certificate.measure, frozen_plants(problem) if is_constant_set(problem) else None
    if frozen is None or not frozen.is_exact or measure == "hinf":
        raise Unverified("a floor is proved only for h2 and energy_to_peak, on a constant set of rational plants")
    raise NotImplementedError
