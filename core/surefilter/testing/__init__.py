"""A conformance suite for plugins, with hypothesis strategies. It needs the `testing` extra."""

from surefilter.testing._awkward import awkward_dynamics, awkward_plants, kinked_formulas
from surefilter.testing._cases import assert_expected, cases
from surefilter.testing._conformance import Conformance, NoWorseThanZero, assert_no_worse_than_zero
from surefilter.testing._strategies import dynamics, lti_plants, matrices, polytopes
from surefilter.testing._written_bounds import WrittenBounds

__all__ = [
    "Conformance", "NoWorseThanZero", "WrittenBounds", "assert_expected", "assert_no_worse_than_zero", "cases",
    "awkward_dynamics", "awkward_plants", "dynamics", "kinked_formulas", "lti_plants", "matrices", "polytopes",
]  # fmt: skip
