"""What the reviewer of a linear design is most likely to read into its bound, and must not."""

from collections.abc import Iterator

from surefilter.lti._uncertainty import NormBounded
from surefilter.plugin import Hull, Problem

OF_MEASURE = {
    "hinf": (
        "The bound is a ratio of the error's size to that of w, as the guarantee defines w, each summed over time. It "
        "does not say how large the error is until you know how large w is."
    ),
    "energy_to_peak": (
        "The bound is a ratio: multiply it by the root of the energy of w, as the guarantee defines w. A bias or a "
        "steady noise keeps adding energy, so for those the limit on the error keeps growing."
    ),
    "h2": (
        "The bound is on the RMS error, and a single error can be several times larger. It is for white noise of zero "
        "mean, so a bias or a slow drift is covered only if the model has a state for it."
    ),
}
START = "A wrong initial estimate adds an error that dies out, and that the bound does not include."
CONSTANT = "The uncertain values are taken as constant. If they change in service, design with `varying = true`."


def cautions(problem: Problem, measure: str) -> Iterator[str]:
    if measure in OF_MEASURE:  # a subclass may have a measure of its own
        yield OF_MEASURE[measure]
    yield START
    if isinstance(problem.uncertainty, Hull | NormBounded) and not problem.uncertainty.varying:
        yield CONSTANT
