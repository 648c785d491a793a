"""Which design a problem gets, and which keys each design refuses."""

from typing import Any

from surefilter.lti._cover import is_covered
from surefilter.plugin import InputError, Problem, suggestion

METHODS = ("minimax", "lmi")


def to_method(value: Any) -> str:
    if not isinstance(value, str) or value not in METHODS:
        raise InputError(f"{value!r} is not known. {suggestion(value, METHODS)}")
    return value


def is_minimax(problem: Problem) -> bool:
    """Whether the filter is tuned against frozen plants, or a given one proved by cells.

    A subclass of a certificate may have an `analysis` that knows only the LMIs' witnesses, so it has to opt in.
    """
    certificate = problem.certificate
    if "minimax" not in vars(type(certificate)).get("opts_in", ()) or certificate.method == "lmi":
        return False
    return _has_other_order(problem) if problem.uncertainty is None else is_covered(problem)


def check_method(problem: Problem) -> None:
    """Raise InputError unless the problem's design can do what its keys ask."""
    method, uncertainty = problem.certificate.method, problem.uncertainty
    if uncertainty is not None and getattr(uncertainty, "varying", False):
        obstacle = "the plant is varying"
    elif uncertainty is not None and not is_covered(problem):
        obstacle = f"the uncertainty is {uncertainty.kind}"
    else:
        obstacle = ""
    if method == "minimax" and obstacle:
        raise InputError(
            f'"minimax" needs a constant polytope or constant parameters, but {obstacle}. Leave this key out', "method"
        )
    if is_minimax(problem) or problem.filter.given:
        return
    cause, cure = (f", as {obstacle},", "") if obstacle else ("", ", or leave out `method`")
    if _has_other_order(problem):
        raise InputError(
            f"the design is by LMIs{cause} and they give only the plant's order. Leave this key out{cure}",
            "filter.order",
        )
    if uncertainty is not None and getattr(problem.filter, "feedthrough", False):
        raise InputError(
            f"the design is by LMIs{cause} and they give no feedthrough. Leave this key out{cure}", "filter.feedthrough"
        )


def _has_other_order(problem: Problem) -> bool:
    """Whether a filter is to be designed with a whole order that is not the plant's."""
    order = getattr(problem.filter, "order", None)
    return not problem.filter.given and isinstance(order, int) and order != problem.sizes["n"]
