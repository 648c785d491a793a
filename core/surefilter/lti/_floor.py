"""The theorem of the floor for h2 and energy_to_peak. This is trusted code.

Take plants j of the set and numbers c_j. Their mixture has

    A = diag(A_j),   B = diag(c_j B_j),   C = [C_1 ...],   D = [c_1 D_1 ...],   L = [L_1 ...].

A linear time-invariant filter's error covariance on the mixture is the sum of c_j^2 S_j, where S_j is its covariance
on plant j. So a lower bound on the first, divided by the sum of the c_j^2, is one on the filter's worst case.

Drive the adjoint p+ = A' p + C' u from p = L' v, with u the filter's negated pulse response in the direction v. Then
B' p + D' u is the error's pulse response. By line (1) its square exceeds the fall of p' X p. The filter is stable, and
so are the plants, as the design's own proof shows. So p decays, and the error's variance in the direction v is at least
v' L X L' v, which line (2) puts above v' Z v. X need not be definite.

Feedthrough adds one step at the start in discrete time. In continuous time (1) gives D D' > 0, so that any feedthrough
makes the error infinite.
"""

from collections.abc import Iterator

from surefilter.lmi import Inequality, Unknowns, exact, signals, sq, stack, trace
from surefilter.lti._cover import is_covered
from surefilter.lti._filter import FullOrder
from surefilter.lti._frozen import frozen_plants
from surefilter.lti._inequalities import dV, dynamics, same_outputs
from surefilter.lti._standard import standard, standard_sizes, true_noise
from surefilter.plugin import Problem, Unverified

MOST_PLANTS = 64  # of a witness


def floor_analysis(problem: Problem, unknown: Unknowns, measure: str) -> Iterator[Inequality]:
    """The witness has a row of `points` and of `c` for each plant, the symmetric X and Z, and for the peak v."""
    if measure == "hinf" or not isinstance(problem.filter, FullOrder) or not is_covered(problem):
        raise Unverified("it has a theorem only for h2 and energy_to_peak, with lti.full_order and constant plants")
    frozen, points, c = frozen_plants(problem), unknown.fixed_matrix("points"), unknown.fixed_matrix("c")
    if not frozen.is_exact:
        raise Unverified("it has no theorem where a formula calls a function of a parameter")
    if not 0 < len(points) <= MOST_PLANTS or points.shape[1] != frozen.size or c.shape != (len(points), 1):
        raise Unverified("the witness's `points` and `c` do not fit the set")
    plants, shares = [frozen.exact_plant(point) for point in points], exact(c.ravel()) ** 2
    n, r, (_, readings) = problem.sizes["n"], problem.sizes["r"], standard_sizes(problem)
    forms, noises = [standard(problem, plant) for plant in plants], [true_noise(problem, plant) for plant in plants]
    X, Z = unknown.symmetric("X", n * len(plants)), unknown.symmetric("Z", r)

    *parts, u = signals(**{f"p{j}": n for j in range(len(plants))}, u=readings)
    next_parts, squared_responses = [], []
    for p, plant, form, share, noise in zip(parts, plants, forms, shares, noises, strict=True):
        next_parts.append(dynamics(problem, plant).T @ p + exact(form.C).T @ u)
        squared_responses.append(sq(stack(p, u), share * noise))  # noise is [B_j; D_j] [B_j; D_j]'
    yield dV(problem.plant, stack(*parts), stack(*next_parts), X) + sum(squared_responses) > 0  # (1)
    yield from same_outputs(problem)

    if problem.plant.discrete and problem.filter.feedthrough:
        v, u = signals(v=r, u=readings)
        first = stack(*(exact(form.L).T @ v + exact(form.C).T @ u for form in forms))
        sensors = sum(share * noise[n:, n:] for share, noise in zip(shares, noises, strict=True))
        yield sq(first, X) + sq(u, sensors) > sq(v, Z)  # (2)
    else:
        yield sq(stack(*(exact(form.L).T for form in forms)), X) > Z  # (2)

    least = unknown.bound_squared(measure) * shares.sum()
    if measure == "h2":
        yield trace(Z) > least
    else:
        direction = unknown.fixed_matrix("v")
        if direction.shape != (r, 1):
            raise Unverified("the witness's `v` is not a column with an entry for each output")
        yield sq(direction, Z) > least * sq(direction)
