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
from surefilter_networked_quant._designing import designed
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
            raise Infeasible(_instability(problem.plant, radius))
        try:
            if self.method == "paper":
                return solver.certify(problem, theorem.paper, theorem.recover_paper)
            if problem.filter.given:
                return solver.certify(problem, theorem.analysis)
            return designed(problem, solver)
        except Infeasible:
            if self.method == "paper" and problem.filter.given:
                raise Infeasible(
                    "the paper's condition has no solution for this filter, though a certificate exists. "
                    "Use the default method"
                ) from None
            # A stable cascade always has a certificate.
            raise Unverified("a certificate exists, but it is too near instability for the solvers to find") from None

    def guarantee(self, problem: Problem, bounds: Mapping[str, str]) -> str:
        claim = (
            f"Plant and filter are mean-square stable and, from rest, sum E|error|^2 <= {bounds['hinf']}^2 sum E|v|^2 "
            "for every disturbance v that does not foresee the noise or a packet's fate"
        )
        return f"{claim}, provided that {', and '.join(_provisos(problem.uncertainty))}."


def _provisos(channel: Channel) -> list[str]:
    fates = []
    if channel.delay_probability:
        fates.append(f"late with probability {channel.delay_probability:.15g}")
    if channel.loss_probability:
        fates.append(f"lost with probability {channel.loss_probability:.15g}")
    provisos = [f"each packet is independently {' or '.join(fates)}" if fates else "every packet is on time"]
    if channel.delta.any():
        provisos.append("the quantiser's relative error is at most delta")
    sector = "each sensor's gain stays in its sector [K1, K2]"
    if np.array_equal(channel.K1, channel.K2):
        provisos.append("no sensor clips")
    elif channel.K1.any():
        provisos.append(f"{sector} (a sensor that clips at c is in it only while |y| <= c / K1)")
    else:
        provisos.append(sector)
    return provisos


def _instability(plant: Stochastic, radius: float) -> str:
    """An observer may still track such a plant, so this says nothing of other filters."""
    evidence, cure = f"A has the spectral radius {radius**0.5:.4g}", "Stabilise the plant"
    if plant.E.any():
        evidence, cure = f"A (x) A + E (x) E has the spectral radius {radius:.4g}", f"{cure}, or reduce E"
    return f"no certificate of this family can exist: it needs a mean-square stable plant, and {evidence}. {cure}"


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
