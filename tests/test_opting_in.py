"""A certificate that knows nothing of a key would prove something false with it, so it must opt in."""

import numpy as np
import pytest

import surefilter as sf
from surefilter.lmi import He, signals, sq, stack
from surefilter.lti import CurrentObserver, FullOrder, Hinf, StateSpace
from surefilter.plugin import Certificate, Hull, table

PLANT = StateSpace(A=-1, B=[1, 0], C=1, D=[0, 0.1])
GIVEN = FullOrder(Af=-10, Bf=9, Cf=1)


@table("outsider.hinf")
class Outsider(Certificate):
    """It uses nothing but what release 0.1 has."""

    plants = (StateSpace,)
    uncertainties = (Hull,)
    filters = (FullOrder,)

    def analysis(self, problem, unknown):
        f = problem.filter
        x, xf, w = signals(x=problem.sizes["n"], xf=len(f.Af), w=problem.sizes["m"])
        P = unknown.symmetric("P", len(x) + len(xf))
        yield P > 0
        for plant in problem.vertices:
            y = plant.C @ x + plant.D @ w
            change = He(stack(x, xf).T @ P @ stack(plant.A @ x + plant.B @ w, f.Af @ xf + f.Bf @ y))
            yield change + sq(plant.L @ x - f.Cf @ xf - f.Df @ y) < unknown.bound_squared("hinf") * sq(w)

    def guarantee(self, problem, bounds):
        return f"The energy gain is at most {bounds['hinf']}."


@table("outsider.derived")
class Derived(Hinf):
    """A subclass of a certificate that has opted in, with a theorem that has not."""

    analysis = Outsider.analysis
    search = Certificate.search


@table("outsider.ordered")
class Ordered(Outsider):
    opts_in = ("order",)


NEW = {
    "filter.order": (PLANT, None, GIVEN.replace(order=1)),
    "filter.feedthrough": (PLANT, None, GIVEN.replace(feedthrough=True)),
    "filter.input_size": (PLANT.replace(Bu=1), None, FullOrder(Af=-10, Bf=[9, 0], Cf=1, input_size=1)),
    "plant.Q": (StateSpace(A=-1, C=1, Q=1, R=0.01), None, GIVEN),
    "uncertainty.kind": (PLANT.replace(A="-a"), sf.Parameters(range={"a": [1, 2]}), GIVEN),
    "filter.kind": (PLANT.replace(dt=1), None, CurrentObserver()),
}


@pytest.mark.parametrize("certificate", [Outsider, Derived])
def test_what_the_release_had_needs_no_opting_in(certificate):
    plant = PLANT.replace(outputs=["level"], units={"level": "m"})
    design = sf.design(sf.Problem(plant, sf.Polytope(vertex=[{"A": -1}, {"A": -2}]), GIVEN, certificate()))
    assert design.status == "certified"
    assert np.isfinite(design.lower_bounds["hinf"])


@pytest.mark.parametrize("certificate", [Outsider, Derived])
@pytest.mark.parametrize("key", NEW)
def test_a_new_key_is_refused(certificate, key):
    with pytest.raises(sf.InputError, match=rf"{certificate.kind} does not cover") as refusal:
        sf.Problem(*NEW[key], certificate())
    assert refusal.value.key == key
    assert sf.Problem(*NEW[key], Hinf())


def test_an_inherited_key_of_the_certificate_is_refused_too():
    with pytest.raises(sf.InputError, match=r"does not cover 'each_output'.*lti\.hinf"):
        sf.Problem(PLANT, None, GIVEN, Derived(each_output=True))


def test_opting_in_admits_that_feature_alone():
    assert sf.design(sf.Problem(*NEW["filter.order"], Ordered())).status == "certified"
    with pytest.raises(sf.InputError, match="does not cover 'feedthrough'"):
        sf.Problem(*NEW["filter.feedthrough"], Ordered())


def test_a_known_input_is_refused_with_or_without_its_size():
    with pytest.raises(sf.InputError):
        sf.Problem(PLANT.replace(Bu=1), None, GIVEN, Outsider())
