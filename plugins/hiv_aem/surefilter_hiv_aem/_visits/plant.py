"""Infected cells and virus, seen through an assay at clinic visits."""

from collections.abc import Mapping
from typing import ClassVar

from surefilter.plugin import InputError, Plant, Problem, Uncertainty, key, number, table
from surefilter_hiv_aem._plant import LARGEST, RESEARCH_ONLY, to_range

CAVEAT = (
    f"The band rests on assumed rates. It scales as c / k, which no table of loads can check. It is {RESEARCH_ONLY}."
)


@table("hiv_aem.visits")
class Visits(Plant):
    """dx2/dt = beta x1 x3 - delta x2 and dx3/dt = k x2 - c x3, for infected cells x2 and virus x3.

    The rates, and the healthy cells x1, are any signals within their ranges: each a number or [low, high].
    At a visit the load reads x3 10^e, with |e| <= log10_error. A reading up to `detection_limit` says only that.
    """

    caveat: ClassVar[str] = CAVEAT

    beta: tuple[float, float] = key(to_range)
    delta: tuple[float, float] = key(to_range)
    k: tuple[float, float] = key(to_range)
    c: tuple[float, float] = key(to_range)
    healthy: tuple[float, float] = key(to_range)
    log10_error: float = number(at_least=0, at_most=10)
    detection_limit: float = number(0, at_least=0, at_most=LARGEST)

    def defaults(self, uncertainty: Uncertainty | None) -> Mapping[str, str]:
        return {"filter": "hiv_aem.band", "certificate": "hiv_aem.factor", "simulation": "hiv_aem.patients"}

    def check(self, problem: Problem) -> None:
        if self.k[0] == 0:
            raise InputError("cells that make no virus do not show in the load. Keep this above 0", "k")
