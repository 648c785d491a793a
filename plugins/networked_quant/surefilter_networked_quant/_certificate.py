from collections.abc import Iterable, Mapping

import numpy as np

from surefilter.lmi import Inequality, Unknowns
from surefilter.plugin import (
    Array,
    Certificate,
    Infeasible,
    InputError,
    Problem,
    Proof,
    Solver,
    Unverified,
    choice,
    spectral_radius,
    table,
)
from surefilter_networked_quant import _inequalities as theorem
from surefilter_networked_quant._filter import Linear
from surefilter_networked_quant._plant import Stochastic
from surefilter_networked_quant._uncertainty import Channel


@table("networked_quant.hinf")
class Hinf(Certificate):
    """The mean-square energy gain from the disturbance to the error."""

    plants = (Stochastic,)
    uncertainties = (Channel,)
    filters = (Linear,)

    method: str = choice("augmented", "paper")

    def check(self, problem: Problem) -> None:
        f = problem.filter
        if self.method == "paper" and (f.feedthrough or "Df" in f):
            raise InputError("the paper's filter has no Df. Leave out the feedthrough, or this key", "method")
        if self.method == "paper" and f.given and len(f.Af) != len(problem.plant.A):
            raise InputError("the paper's filter has the plant's order. Leave this key out", "method")

    def analysis(self, problem: Problem, unknown: Unknowns) -> Iterable[Inequality]:
        return theorem.analysis(problem, unknown)

    def search(self, problem: Problem, solver: Solver) -> Proof:
        if (radius := mean_square_radius(problem.plant.A, problem.plant.E)) >= 1:
            raise Infeasible(
                f"no filter can exist: the plant is not mean-square stable, as A (x) A + E (x) E has the "
                f"spectral radius {radius:.4g}. Stabilise the plant, or reduce E"
            )
        if self.method == "paper":
            return solver.certify(problem, theorem.paper, theorem.recover_paper)
        try:
            if problem.filter.given:
                return solver.certify(problem, theorem.analysis)
            return solver.certify(problem, theorem.augmented, theorem.recover_augmented)
        except Infeasible:  # a stable cascade always has a certificate
            raise Unverified("a certificate exists, but it is too near instability for the solvers to find") from None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        channel = problem.uncertainty
        fates = f"late with probability {channel.delay_probability:.15g}"
        fates += f" or lost with {channel.loss_probability:.15g}" * (channel.loss_probability > 0)
        clipping = " (a sensor that clips at c is in it only while |y| <= c / K1)" * bool(channel.K1.any())
        return (
            f"Plant and filter are mean-square stable and, from rest, sum E|error|^2 <= {bounds['hinf']}^2 sum E|v|^2 "
            f"for every disturbance v, provided that each packet is independently {fates}, the quantiser's relative "
            f"error is at most delta, and each sensor's gain stays in its sector [K1, K2]{clipping}."
        )


def mean_square_radius(A: Array, E: Array) -> float:
    """The spectral radius of A (x) A + E (x) E."""
    if len(A) <= 12 or not E.any():
        return spectral_radius(np.kron(A, A) + np.kron(E, E)) if E.any() else spectral_radius(A) ** 2
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def second_moment(S: Array) -> Array:
        return (A @ S.reshape(A.shape) @ A.T + E @ S.reshape(A.shape) @ E.T).ravel()

    try:
        operator = LinearOperator((A.size, A.size), second_moment)
        return float(abs(eigs(operator, 1, which="LR", v0=np.eye(len(A)).ravel())[0][0]))
    except ArpackError:
        return spectral_radius(A) ** 2  # a lower bound, so "infeasible" stays true
