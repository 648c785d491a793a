"""Why a design fails, in words that name only what the problem has."""

from surefilter.plugin import Infeasible, Problem, Solver, Unverified
from surefilter_twod_nft import _inequalities as theorem
from surefilter_twod_nft._falsifier import instability, is_near_the_edge
from surefilter_twod_nft._guarantee import has_delays, is_uncertain


def require_stable(problem: Problem) -> None:
    """Refuse early an ill-posed loop, or a wave that does not decay."""
    if unstable := instability(problem):
        cure = "Correct the model"
        if is_uncertain(problem):
            cure += ", or reduce its uncertainty"
        raise Infeasible(
            f"no certificate can exist: {unstable.description}. The guarantee needs a well-posed, stable "
            f"plant and a stable filter. {cure}"
        )


def explained(failure: Infeasible | Unverified, problem: Problem, solver: Solver) -> Infeasible | Unverified:
    """What a failed search means, with advice that names only what the problem has."""
    cures = []
    if is_uncertain(problem):
        cures.append("less uncertainty")
    if has_delays(problem):
        cures.append("weaker delayed terms")
    if problem.certificate.method == "paper":
        cures.append("the default method")
    advice = f"Try {', or '.join(cures) or 'a plant that is further from instability'}"

    too_hard = Unverified(f"the solvers found no witness so near the limit of stability. {advice}")
    if is_near_the_edge(problem):
        return too_hard
    if not solver.solvable(problem, theorem.stability):
        test = "(Theorem 1), which must hold for all delays" if has_delays(problem) else "(Theorem 1)"
        return Infeasible(
            f"this sufficient condition has no solution: the plant alone fails the stability test {test}. "
            f"That does not prove that it is unstable. {advice}"
        )
    if isinstance(failure, Unverified):
        return failure
    if not problem.filter.given:  # the zero filter would do
        return too_hard
    return Infeasible(
        "this sufficient condition has no solution for the given filter, though the plant passes the stability test. "
        "That does not prove that the filter is unstable. Design one, or try the other method"
    )
