from pathlib import Path

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter.testing import assert_expected
from surefilter_networked_quant import Channel, Hinf, Linear, Stochastic, _falsifier
from surefilter_networked_quant._simulator import quantised
from surefilter_networked_quant._stability import mean_square_radius

CASES = Path(__file__).parent / "cases"
SCALAR = Stochastic(A=0.5, B=1, C=1, L=1)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda: {"uncertainty": Channel(delay_probability=20)}, "delay_probability.*at most 1"),
        (lambda: {"uncertainty": Channel(delay_probability=0.6, loss_probability=0.5)}, "exceeds 1"),
        (lambda: {"uncertainty": Channel(K1=[2])}, "uncertainty.K1.*K1 <= K2"),
        (lambda: {"uncertainty": Channel(delta=[0.1, 0.1])}, "uncertainty.delta.*needs 1"),
        (lambda: {"uncertainty": sf.Polytope(vertex=[{"A": 0.4}])}, "does not cover polytope"),
        (lambda: {"filter": Linear(Af=np.zeros((2, 2)), Bf=[1, 1])}, "filter.Cf"),
        (lambda: {"filter": Linear(feedthrough=True), "certificate": Hinf(method="paper")}, "no Df"),
        (
            lambda: {"filter": Linear(Af=np.zeros((2, 2)), Bf=[1, 1], Cf=[1, 1]), "certificate": Hinf(method="paper")},
            "order",
        ),
    ],
)
def test_bad_input(parts, message):
    with pytest.raises(sf.InputError, match=message):
        sf.Problem(SCALAR, **parts())


def test_probabilities_that_add_up_to_one_in_decimal_are_a_distribution():
    assert min(Channel(delay_probability=0.9, loss_probability=0.1).probabilities()) >= 0


@pytest.mark.parametrize(("case", "printed_theorem_accepts"), [("trap_delay", 2.25), ("trap_noise", 2.01)])
def test_the_false_bounds_of_the_printed_theorems_are_refused(case, printed_theorem_accepts):
    design = assert_expected(CASES / f"{case}.toml")
    assert design.lower_bounds["hinf"] > printed_theorem_accepts
    assert (
        sf.verify(attrs.evolve(design, bounds={"hinf": printed_theorem_accepts}, worst_cases={})).status == "unverified"
    )
    repaired = sf.design(attrs.evolve(design.problem, certificate=Hinf(method="paper")), falsify=False)
    assert repaired.bounds["hinf"] >= design.lower_bounds["hinf"]


def test_the_paper_method_feels_b():
    problem = sf.load("networked_quant/paper/example_paper")
    design = sf.design(attrs.evolve(problem, plant=problem.plant.replace(B=10 * problem.plant.B)))
    assert design.bounds["hinf"] > 5 * 0.0593


@pytest.mark.parametrize(
    ("table", "keys", "bound"),
    [
        ("filter", {"feedthrough": True}, 0.54754),
        ("uncertainty", {"K1": [0]}, 2.8943),
        ("certificate", {"method": "paper"}, 2.0918),
    ],
)
def test_variants_of_the_drive(table, keys, bound):
    drive = sf.load("networked_quant/drive")
    design = sf.design(attrs.evolve(drive, **{table: getattr(drive, table).replace(**keys)}))
    assert design.bounds["hinf"] == pytest.approx(bound, rel=1e-3)
    assert any("buys nothing" in warning for warning in design.warnings) == (table == "uncertainty")
    assert ("clips" in design.guarantee) == (table != "uncertainty")


def test_the_quantiser_keeps_its_relative_error_and_its_levels():
    a = np.random.default_rng(0).standard_normal(1000) * 100
    q = quantised(a, np.array(0.2), np.array(3.0))
    assert 0.19 < np.abs(q / a - 1).max() <= 0.2 + 1e-12
    powers = np.log(np.abs(q) / 3) / np.log(0.8 / 1.2)
    np.testing.assert_allclose(powers, powers.round(), atol=1e-9)


def test_a_clipping_sensor_voids_the_guarantee_and_the_simulation_says_so():
    design, clip = assert_expected(CASES / "drive.toml"), ["max(-2, min(2, y1))"]
    assert not sf.simulate(design).notes
    hard = sf.simulate(design, phi=clip, disturbance=["20*exp(-k/150)*sin(0.26*k)", "10*exp(-k/150)*sin(2.1*k)"])
    assert hard.observed["hinf"] == pytest.approx(1.82, rel=0.05)
    assert "left its sector" in hard.notes[0]


@pytest.mark.slow
def test_the_reported_worst_case_attains_its_value_in_simulation():
    design = sf.design(sf.Problem(SCALAR, Channel(K1=[0.5]), Linear(Af=-0.3, Bf=0.8)))
    case = design.worst_cases["hinf"].details
    state, v, energies = np.zeros(2), case["impulse"], np.zeros(2)
    for k in range(case["impulse_phase"], 200_000):
        x, xf = state
        energies += [(x - xf) ** 2, v[0] ** 2]
        state = np.array([0.5 * x + v[0], -0.3 * xf + 0.8 * case["gains"][k % len(case["gains"])][0] * x])
        v = case["feedback"][(k + 1) % len(case["gains"])] @ state
    assert (energies[0] / energies[1]) ** 0.5 == pytest.approx(design.lower_bounds["hinf"], rel=1e-4)


def test_the_routes_for_large_plants_agree_with_the_direct_ones(monkeypatch):
    design = assert_expected(CASES / "drive.toml")
    monkeypatch.setattr(_falsifier, "SMALL", 0)
    found = _falsifier.worst_case(attrs.evolve(design.problem, filter=design.filter))
    assert found.value == pytest.approx(design.lower_bounds["hinf"], rel=1e-3)
    A, E = np.random.default_rng(0).standard_normal((2, 14, 14))
    assert mean_square_radius(A, E) == pytest.approx(np.abs(np.linalg.eigvals(np.kron(A, A) + np.kron(E, E))).max())


def test_a_blank_is_zero_and_not_covered_if_the_channel_adds_noise_or_loses_nothing():
    y = np.ones(20)
    y[5] = np.nan
    lossy = assert_expected(CASES / "drive_packet_loss.toml")
    assert not lossy.run(y).covered[5]  # its proof feeds the filter D v for a loss, and `run` zero
    np.testing.assert_array_equal(lossy.run(y).z, lossy.run(np.nan_to_num(y)).z)
    assert not assert_expected(CASES / "drive.toml").run(y).covered[5]


@pytest.mark.parametrize("channel", [Channel(), Channel(loss_probability=0.2, mean_burst=3, delay_probability=0.1)])
def test_the_falsifier_reaches_the_norm_of_a_plant_near_the_edge(channel):
    """Its state builds up for a million steps, so an impulse is a poor start."""
    plant = Stochastic(A=[[1 - 1e-6, 1], [0, 0.99]], B=[[0], [1]], C=[[1, 0]], L=[[1, 0]])
    found = _falsifier.worst_case(sf.Problem(plant, channel, Linear(Af=0, Bf=0, Cf=0)))
    assert 0.999 < found.value / (1e6 * 100) <= 1


def test_a_resonance_is_seen_through_the_links_fates():
    """The filter passes on what arrives, so it misses all of a slow signal in the 20 % of steps that are lost."""
    plant, channel = Stochastic(A=1 - 1e-7, B=1, C=1, L=1), Channel(loss_probability=0.2, mean_burst=3)
    found = _falsifier.worst_case(sf.Problem(plant, channel, Linear(Af=0, Bf=0, Cf=0, Df=1)))
    assert found.value == pytest.approx(1e7 * 0.2**0.5, rel=1e-3)
