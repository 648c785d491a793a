"""A conformance suite for plugins, with hypothesis strategies. It needs the `testing` extra."""

from surefilter.testing._cases import assert_expected, cases
from surefilter.testing._conformance import Conformance
from surefilter.testing._strategies import dynamics, lti_plants, matrices, polytopes
from surefilter.testing._written_bounds import WrittenBounds

__all__ = [
    "Conformance",
    "WrittenBounds",
    "assert_expected",
    "cases",
    "dynamics",
    "lti_plants",
    "matrices",
    "polytopes",
]
