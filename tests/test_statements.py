"""What the core says around a bound, for any family: recorded figures, rounded data, advice and estimating zero."""

import json
from fractions import Fraction

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter._run.plots import Legend, ThinnedTrack, Track
from surefilter.lmi import exact
from surefilter.lti import FullOrder, Hinf, Observer, StateSpace
from surefilter.plugin import Baseline, Certificate, Hull, Infeasible, Interval, Unverified, number, table

STATIC = StateSpace(A=0, B=1, C=1, L=1, dt=1)
PASS_THROUGH = FullOrder(Af=0, Bf=0, Cf=0, Df=1)  # its worst gain is the sensor's error


@table("test.rounded_gain")
class RoundedGain(Hull):
    error: float = number()

    def vertices(self, plant):
        return [plant.replace(C=gain * plant.C) for gain in (1 - self.error, 1 + self.error)]


@table("test.exact_gain")
class ExactGain(RoundedGain):
    def vertices(self, plant):
        error = exact(self.error)
        return [plant.replace(C=gain * exact(plant.C)).replace(B=1) for gain in (1 - error, 1 + error)]


@pytest.mark.parametrize("hull", [RoundedGain, ExactGain])
@pytest.mark.parametrize("error", [2e-12, 3e-12, 0.1])
def test_a_rounded_vertex_does_not_lower_the_bound(hull, error):
    design = sf.design(sf.Problem(STATIC, hull(error=error), PASS_THROUGH, Hinf()), falsify=False)
    assert error <= design.bounds["hinf"] < 1.02 * error
    assert any("in floating point" in warning for warning in design.warnings) == (hull is RoundedGain)


def test_the_proof_is_for_the_exact_vertices():
    plant = STATIC.replace(C=1)
    vertices = [{"C": vertex.C} for vertex in ExactGain(error=2e-12).vertices(plant)]
    by_lmis = Hinf(method="lmi")  # as for any Hull of a plugin's own
    for_floats = sf.design(sf.Problem(plant, sf.Polytope(vertex=vertices), PASS_THROUGH, by_lmis), falsify=False)
    assert for_floats.bounds["hinf"] < 2e-12
    for hull in ExactGain, RoundedGain:
        claim = attrs.evolve(for_floats, problem=attrs.evolve(for_floats.problem, uncertainty=hull(error=2e-12)))
        assert sf.verify(claim).status == "unverified"


def test_a_rounded_factor_of_an_exact_matrix_is_refused():
    with pytest.raises(TypeError, match="a rounded number"):
        STATIC.replace(C=(1 - 0.1) * exact(STATIC.C))


@pytest.mark.parametrize("value", [Fraction(1, 3), Fraction(-1, 10), 2**60 + 1])
@pytest.mark.parametrize("form", [lambda x: [x], lambda x: np.array([x]), lambda x: [x, 0.5]])
def test_an_interval_rounds_exact_numbers_outward(value, form):
    for interval in Interval(form(value)), Interval(0.0) + form(value):
        assert Fraction(interval.lo[0]) < value < Fraction(interval.hi[0])


def test_what_is_only_recorded_says_so(cli, designed, tmp_path):
    fresh = designed("lti/kalman")
    assert "recorded" not in repr(fresh)
    document = json.loads(fresh.to_json())
    document["baseline"] = {"name": "certified", "bounds": {"h2": 0.001}}
    (tmp_path / "d.json").write_text(json.dumps(document))
    text = cli("verify", "d.json", "--report", "r.html").stdout
    header = next(line for line in text.splitlines() if "measure" in line)
    assert " ".join(header.split()) == "measure certified attained (recorded) no filter (recorded)"
    assert "As recorded: This filter buys nothing" in text
    assert "<th>attained (recorded)</th><th>no filter (recorded)</th>" in (tmp_path / "r.html").read_text()
    cli("design", "lti/undetectable", "-o", "u.json", status=1)
    assert "infeasible (recorded)" in cli("verify", "u.json", status=1).stdout


def test_only_an_optional_key_is_told_to_be_left_out():
    with pytest.raises(sf.InputError, match=r"C: this is empty. Fill it$"):
        STATIC.replace(C=[])
    with pytest.raises(sf.InputError, match=r"L: this is empty\. Fill it, or leave the key out"):
        STATIC.replace(L=[])


@table("test.clumsy")
class Clumsy(Hinf):
    """Its design is the observer with this gain, or with none it gives up."""

    gain: float | None = number(None)

    def search(self, problem, solver):
        if not problem.filter.given and self.gain is None:
            raise Infeasible("it gave up")
        if not problem.filter.given:
            problem = attrs.evolve(problem, filter=Observer(K=self.gain))
        return super().search(problem, solver)


@pytest.mark.parametrize("gain", [None, 100])
def test_a_default_that_fails_or_is_worse_than_zero_gives_way_to_it(gain):
    design = sf.design(sf.Problem(StateSpace(A=-1, B=[1, 0], C=1, D=[0, 5]), certificate=Clumsy(gain=gain)))
    assert sf.verify(design).status == "certified"
    assert not design.filter.K.any()
    assert design.lower_bounds["hinf"] == pytest.approx(1)


def test_a_given_filter_is_kept_however_poor():
    design = sf.design(sf.Problem(StateSpace(A=-1, B=[1, 0], C=1, D=[0, 5]), None, Observer(K=100), Hinf()))
    assert design.bounds["hinf"] > 4
    assert "Leave its matrices out" in design.warnings[0]


def test_advice_names_only_what_the_problem_has():
    @table("test.contradiction")
    class Contradiction(Certificate):
        plants, filters = (StateSpace,), (Observer,)

        def analysis(self, problem, unknown):
            return [unknown.bound("hinf") > 2, unknown.bound("hinf") < 1]

        synthesis = analysis

        def recover(self, problem, solution):
            raise Unverified("there is nothing to recover")

        def guarantee(self, problem, bounds):
            return ""

    design = sf.design(sf.Problem(STATIC, certificate=Contradiction()))
    assert design.status == "infeasible"
    assert "uncertainty" not in design.reason
    assert "method" not in design.reason


def test_the_summary_gives_the_fastest_pole_of_a_continuous_filter_only(designed):
    design = designed("lti/kalman")
    pole = np.abs(np.linalg.eigvals(design.to_scipy().A)).max()
    assert f"Its fastest pole is at {pole:.3g} rad" in repr(design)
    assert f"Its fastest pole is at {pole:.3g} rad" in design._repr_html_()
    assert "pole" not in repr(designed("lti/hinf_discrete"))


@pytest.mark.parametrize(("share", "warns"), [(0.5, False), (0.05, True), (0, True)])
def test_a_bound_far_above_the_attained_error_is_pointed_out(designed, share, warns):
    design = designed("lti/kalman")
    case = attrs.evolve(design.worst_cases["h2"], value=share * design.bounds["h2"])
    warnings = attrs.evolve(design, worst_cases={"h2": case}).warnings
    assert any("For h2, the bound is over 10 times" in warning for warning in warnings) == warns


def test_a_gap_between_two_negligible_figures_is_not_pointed_out(designed):
    design = designed("lti/kalman")
    case = attrs.evolve(design.worst_cases["h2"], value=0)
    assert not attrs.evolve(
        design, worst_cases={"h2": case}, baseline=Baseline("estimating zero", {"h2": 1e4})
    ).warnings


@pytest.mark.parametrize("lone", [0, 12_345, 99_999])
def test_a_thinned_plot_keeps_a_lone_sample_that_is_not_covered(lone):
    thinned = ThinnedTrack()
    for t in np.split(np.arange(100_000), [0, 30_001, 30_002, 77_777]):
        thinned.extend(Track(t, t[:, None], t != lone, {}, Legend()))
    track = thinned.track
    assert len(track.t) == len(track.covered) < 50_000
    assert track.t[~track.covered] == pytest.approx([lone], abs=8)
