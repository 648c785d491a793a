"""A plugin may extend one of lti's theorems with lines about its matrix P."""

import attrs
import pytest

import surefilter as sf
from surefilter.lmi import sq
from surefilter.lti import FullOrder, Hinf, Observer, StateSpace
from surefilter.plugin import table

PLANT = StateSpace(A=-100, B=[100, 0], C=1, D=[0, 1])


@table("test.also_a_peak")
class AlsoAPeak(Hinf):
    """The storage is at most hinf^2 times the energy, so with P > 1 that bounds the peak too. The true one is 7.07."""

    def analysis(self, problem, unknown):
        yield from super().analysis(problem, unknown)
        yield unknown.symmetric("P", 1) > sq(problem.plant.L)


@pytest.mark.parametrize(
    ("structure", "witness"),
    [(Observer(K=0), {"P": [[2.0]], "P_low": [[-1.99]]}), (FullOrder(Af=-1, Bf=0, Cf=0), {"splits": [[0.0]]})],
)
def test_no_witness_changes_what_p_stands_for(structure, witness):
    problem = sf.Problem(PLANT, filter=structure, certificate=AlsoAPeak())
    claim = sf.Design(problem, "certified", "", {"hinf": 1.1}, problem.filter, witness)
    assert "has an analysis of its own" in sf.verify(claim).reason
    if "P_low" in witness:
        assert sf.verify(attrs.evolve(claim, problem=attrs.evolve(problem, certificate=Hinf()))).status == "certified"
