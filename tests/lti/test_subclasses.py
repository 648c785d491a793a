"""A plugin may extend one of lti's theorems with lines about its matrix P."""

import attrs
import pytest

import surefilter as sf
from surefilter.lmi import He, signals, sq
from surefilter.lti import H2, FullOrder, Hinf, Observer, StateSpace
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


@table("test.also_hinf")
class AlsoHinf(H2):
    """Its P is its own, so an honest witness has a P beside the inherited Q."""

    def analysis(self, problem, unknown):
        yield from super().analysis(problem, unknown)
        (s, w), P, plant = signals(s=1, w=2), unknown.symmetric("P", 1), problem.plant
        yield P > 0
        yield He(s.T @ P @ (plant.A @ s + plant.B @ w)) + sq(s) - unknown.bound_squared("hinf") * sq(w) < 0

    def search(self, problem, solver):
        return solver.prove(problem, {"Q": [[50.5]], "Z1": [[51.0]], "P": [[0.01]]}, {"h2": 7.2, "hinf": 1.1})


def test_a_subclass_may_have_a_p_and_a_bound_of_its_own():
    design = sf.design(sf.Problem(PLANT, filter=Observer(K=0), certificate=AlsoHinf()))
    assert sf.verify(design).status == "certified" and set(design.witness) == {"Q", "Z1", "P"}
    assert "each output" not in design.guarantee
