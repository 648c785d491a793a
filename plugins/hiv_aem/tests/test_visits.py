"""The band for clinic visits: its design, its proof, its refusals and its random problems."""

import json
from fractions import Fraction
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import surefilter as sf
from surefilter.testing import Conformance, assert_expected, cases
from surefilter_hiv_aem import Band, Patients, Visits
from surefilter_hiv_aem._visits.infection import advanced

CASES = Path(__file__).parent / "visit_cases"
RATES = ("beta", "delta", "k", "c")
TRIAL = {"beta": [0, 3e-5], "delta": [0.02, 0.7], "k": [90, 110], "c": [2.16, 2.64], "healthy": [0, 700]}


def designed(name):
    return assert_expected(CASES / f"{name}.toml")


def design_of(ratio=None, **keys):
    return sf.design(sf.Problem(Visits(**{**TRIAL, "log10_error": 0.3, **keys}), filter=Band(ratio=ratio)))


@pytest.mark.parametrize("case", cases(CASES), ids=lambda case: case.stem)
def test_case(case):
    design, expected = assert_expected(case), json.loads((CASES / "expected.json").read_text())[case.name]
    if design.status == "certified":
        assert design.lower_bounds["factor"] >= expected["attained_at_least"]["factor"]
        assert not design.witness
    if design.status == "certified" and not design.problem.filter.given:
        assert design.lower_bounds["factor"] == pytest.approx(design.bounds["factor"], rel=2e-9)


def test_the_ratios_are_the_roots():
    assert designed("by_hand").filter.ratio[0] == pytest.approx([1, 4])
    assert designed("actg315").filter.ratio[0] == pytest.approx([0.0132727, 0.0356553], rel=1e-5)


def test_a_root_that_would_cancel():
    # With c far under delta, the ratio is beta x1 / (delta - c), and (b + D) / 2k rounds to 0.
    design = design_of(beta=1e-20, healthy=1, delta=3, c=1, k=1)
    assert design.filter.ratio[0] == pytest.approx([5e-21, 5e-21], rel=1e-8, abs=0)
    assert design.lower_bounds["factor"] == pytest.approx(10**0.3)


def test_the_checker_refuses_the_least_step_beyond_each_inequality():
    exact = sf.design(attrs.evolve(designed("by_hand").problem, filter=Band(ratio=[1, 4])), falsify=False)
    assert exact.bounds == {"factor": 20}

    def status(ratio, factor):
        band = Band(ratio=[ratio])
        problem = attrs.evolve(exact.problem, filter=band)
        return sf.verify(attrs.evolve(exact, problem=problem, filter=band, bounds={"factor": factor})).status

    assert status([1, 4], 20) == "certified"
    assert status([1, 4], np.nextafter(20, 0)) == "unverified"
    for ratio in [np.nextafter(1, 2), 4], [1, np.nextafter(4, 0)], [0, 4], [1, -3]:
        assert status(ratio, 1e9) == "unverified"


def test_the_assays_factor_is_rounded_up():
    # sqrt(10) is no float. The ratio is exactly 1, so the factor is the assay's alone.
    design = design_of([1, 1], beta=0, delta=1, k=1, c=2, log10_error=0.5)
    assert 10 <= Fraction(design.bounds["factor"]) ** 2 < 10 + 1e-13


def test_the_steady_state_rule_is_no_band():
    assert "can fall to about 0.0132727, under the low end 0.0196" in designed("trap_steady_ratio").reason
    assert "can rise to about 0.0356553, over the high end 0.0294" in design_of([0.01, 0.0294]).reason


@pytest.mark.parametrize("ratio", [[0.04, 0.01], [0, 0.04], [-2, -1]])
def test_a_given_ratio_must_be_positive_and_in_order(ratio):
    design = design_of(ratio)
    assert design.status == "infeasible"
    assert "0 < low <= high" in design.reason


def test_virus_that_can_outlast_the_cells():
    assert "not swapped" in designed("trap_swapped").reason
    assert design_of(delta=2.16).status == "infeasible"
    assert design_of(delta=2.4, c=0.24, beta=1e-5, healthy=100).status == "certified"


def test_the_band_is_as_good_as_k_and_c():
    # No table tells these two apart, though their bands have nothing in common.
    t, y = [0, 7, 28], [[200, 50], [250, 4], [300, 0.5]]
    slow, fast = (design_of(c=c).run(y, t) for c in ([2.16, 2.64], [43.2, 52.8]))
    assert slow.covered.all() and fast.covered.all()
    assert (fast["low"] > slow["high"]).all()


def test_a_least_infectivity_gets_a_warning():
    assert designed("actg315").warnings == []
    assert "takes beta under 2.4e-05 is not covered" in designed("untreated").warnings[0]


@pytest.mark.parametrize(
    "keys", [{"k": 1e-320}, {"beta": 1e-200, "healthy": 1e-200, "delta": 3}, {"k": [1e-300, 1e50]}]
)
def test_numbers_beyond_floating_point_are_unverified(keys):
    design = design_of(**keys, log10_error=10)
    assert design.status == "unverified"
    assert "Choose units" in design.reason


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        (("delta = 1.0", "delta = [0.7, 0.02]"), "plant.delta", "low <= high"),
        (("delta = 1.0", "delta = -1"), "plant.delta", "0 <= low"),
        (("c = 2.0", "c = 1e51"), "plant.c", "1e+50"),
        (("k = 1.0", "k = [0, 1]"), "plant.k", "above 0"),
        (("log10_error = 1.0", ""), "plant.log10_error", "missing"),
        (("log10_error = 1.0", "log10_error = 11"), "plant.log10_error", "at most 10"),
        (("k = 1.0", "k = 1.0\ndetection_limit = -1"), "plant.detection_limit", "at least 0"),
        (("k = 1.0", "k = 1.0\nsigma = 1"), "plant.sigma", "no such key"),
        (("[plant]", '[certificate]\nmethod = "paper"\n[plant]'), "certificate.method", "no such key"),
        (("[plant]", '[certificate]\nkind = "hiv_aem.ellipsoid"\n[plant]'), "kind", "does not fit"),
        (("[plant]", '[filter]\nkind = "hiv_aem.luenberger"\n[plant]'), "filter.kind", "hiv_aem.band"),
        (("[plant]", "[filter]\nratio = [1, 2, 3]\n[plant]"), "filter.ratio", "2"),
        (("[plant]", "[simulation]\ndays = [0, 7, 7]\n[plant]"), "simulation.days", "Sort them"),
        (("[plant]", "[simulation]\ndays = [0, 1e9]\n[plant]"), "simulation.days", "the limit"),
    ],
)
def test_refusals(tmp_path, change, key, words):
    (tmp_path / "bad.toml").write_text((CASES / "by_hand.toml").read_text().replace(*change))
    with pytest.raises(sf.InputError) as refusal:
        sf.design(tmp_path / "bad.toml")
    assert all(part in str(refusal.value) for part in ("bad.toml", key, words))


def test_the_simulators_step_is_the_matrix_exponential():
    rng = np.random.default_rng(0)
    rates, ratios = 10 ** rng.uniform(-2, 1, (5, 20)), 10 ** rng.uniform(-2, 2, 20)
    found = np.transpose(advanced(ratios, np.zeros(20), rates, 0.7))
    for (beta, x1, delta, k, c), ratio, result in zip(rates.T, ratios, found, strict=True):
        x2, x3 = expm(0.7 * np.array([[-delta, beta * x1], [k, -c]])) @ [ratio, 1]
        assert result == pytest.approx([x2 / x3, np.log(x3)])


@pytest.mark.parametrize("keys", [{}, {"beta": 1.0}, {"delta": 300, "c": 1e3, "detection_limit": 0}])
def test_simulated_patients_stay_in_their_bands_however_far_they_rise_or_fall(keys, tmp_path):
    design = design_of(**{"detection_limit": 0.1, **keys})
    simulation = sf.simulate(design)
    truth, low, high = (simulation.signals[name] for name in ("z", "low", "high"))
    assert 1.5 < simulation.observed["factor"] <= design.bounds["factor"]
    assert ((low <= truth) & (truth <= high))[~np.isnan(truth)].all()
    assert simulation.plot(tmp_path / "patients.png").axes[0].get_yscale() == "log"


def patient(rng, days, jumping):
    """Healthy cells, infected cells and virus at the visits: the whole model, from rest, by a general integrator.

    There are two classes of infected cells, so the load falls in two phases. A protease inhibitor makes a share of
    the virus harmless. With `jumping`, the rates go from end to end of their ranges, and the drugs come and go.
    """

    def slope(_, x, beta, deltas, ks, c):
        infections = beta * x[0] * x[3]
        cells = np.array([0.98, 0.02]) * infections - deltas * x[1:3]
        return [10 - 0.02 * x[0] - infections, *cells, ks @ x[1:3] - c * x[3]]

    deltas, ks, c = np.array([rng.uniform(0.3, 0.5), 0.03]), rng.uniform(90, 110, 2), rng.uniform(2.16, 2.64)
    lasting = np.array([0.98, 0.02]) / deltas
    healthy = c / (3e-5 * ks @ lasting)
    cells = (10 - 0.02 * healthy) * lasting
    states = [np.array([healthy, *cells, ks @ cells / c])]
    rates = 3e-5 * rng.uniform(0, 0.2), deltas, ks, c
    for gap in np.diff(days):
        x = states[-1]
        for length in gap * rng.dirichlet([1, 1, 1]):
            if jumping:
                # Mostly the ends that drain the cells fastest, so that the band's edge is reached.
                ends = [0, 1, 1, 0] if rng.random() < 0.7 else rng.integers(2, size=4)
                beta, delta, k, c = (TRIAL[name][end] for name, end in zip(RATES, ends, strict=True))
                rates = beta, np.full(2, delta), np.full(2, k), c
            x = solve_ivp(slope, (0, length), x, "LSODA", args=rates, rtol=1e-8, atol=1e-150).y[:, -1]
        states.append(x)
    x1, short_lived, long_lived, x3 = np.transpose(states)
    return x1, short_lived + long_lived, x3


@pytest.mark.slow
@pytest.mark.parametrize(("jumping", "reached"), [(False, 2.2), (True, 3.2)], ids=["therapy", "jumping"])
def test_the_band_holds_the_truth_of_an_independent_simulation(jumping, reached):
    design, rng, days = designed("actg315"), np.random.default_rng(1), [0, 0.5, 2, 7, 14, 28, 84, 336]
    factors, kinds = [], set()
    for _ in range(20):
        x1, x2, x3 = patient(rng, days, jumping)
        load = x3 * 10 ** rng.choice([-0.3, 0.3], len(days))
        load[load <= 0.1] = 0.05
        load[1:][rng.random(len(days) - 1) < 0.15] = np.nan
        found = design.run(np.column_stack([x1, load]), days)
        assert found.covered.all()
        assert ((found["low"] <= x2 * (1 + 1e-6)) & (x2 * (1 - 1e-6) <= found["high"])).all()
        factors += [*(x2 / found.z[:, 0]), *(found.z[:, 0] / x2)]
        kinds |= {"missing" if np.isnan(y) else "censored" if y == 0.05 else "measured" for y in load}
    assert len(kinds) == 3
    assert reached < np.nanmax(factors) <= design.bounds["factor"] * (1 + 1e-6)


@st.composite
def visits(draw, outlasting=False):
    def spread(scales):
        middle = draw(st.sampled_from(scales))
        return [middle, middle * draw(st.sampled_from([1, 1.2, 3, 100]))]

    beta, delta, c = spread([2e-5, 1e-9, 0.1]), spread([0.3, 0.02, 5, 0]), spread([2.4, 23, 0.2, 1e4])
    if outlasting:
        beta[0], c[0], c[1] = 0, min(c[0], delta[1]), max(c[1], delta[1])
    elif c[0] > delta[1] and draw(st.booleans()):
        beta[0] = 0
    plant = Visits(
        beta=beta,
        delta=delta,
        c=c,
        k=spread([100, 5e4, 1e-3]),
        healthy=spread([200, 1, 1e6]),
        log10_error=draw(st.sampled_from([0.3, 0, 1, 10])),
        detection_limit=draw(st.sampled_from([0.1, 0, 50])),
    )
    band = Band(ratio=draw(st.sampled_from([None, None, None, [1e-13, 1e10]])))
    days = draw(st.sampled_from([None, [0], [-3, 0.01, 0.02, 40]]))
    return sf.Problem(plant, filter=band, simulation=Patients(days=days))


@pytest.mark.slow
class TestVisits(Conformance):
    problems = visits()
    unstable = visits(outlasting=True)
    count = 40

    def in_other_units(self, problem, rng):
        """Of time, of cells and of virus."""
        plant, (time, cells, virus) = problem.plant, 10 ** rng.uniform(-3, 3, 3)
        scales = {"beta": time / virus, "delta": time, "k": time * virus / cells, "c": time, "healthy": cells}
        plant = plant.replace(**{name: scale * np.array(getattr(plant, name)) for name, scale in scales.items()})
        band = Band(ratio=problem.filter.ratio * cells / virus) if problem.filter.given else problem.filter
        return attrs.evolve(problem, plant=plant, filter=band)

    def with_wilder_plant(self, problem):
        return attrs.evolve(problem, plant=problem.plant.replace(k=[1e-40, 1e40]))
