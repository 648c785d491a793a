"""The keys of a Markov link and of a stamped filter, and the traps around them."""

from fractions import Fraction
from pathlib import Path

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter.plugin import Solver, Unverified, table
from surefilter.testing import assert_expected
from surefilter_networked_quant import Channel, Hinf, Linear, Stamped, Stochastic, _falsifier

CASES = Path(__file__).parent / "cases"
NOISY = {"B": [[1, 0]], "C": 1, "D": [[0, 0.1]], "L": 1}
SCALAR = Stochastic(A=0.5, **NOISY)
BURSTS = {"loss_probability": 0.2, "mean_burst": 4}
BEYOND_THE_PAPER = [BURSTS, {"delay_probability": [0.1, 0.1]}, {"transition": [[0.9, 0.1], [0.5, 0.5]]}]


def test_gilberts_chain_has_exactly_the_shares_and_the_burst():
    chain = Channel(delay_probability=[0, 0.25], loss_probability=0.25, mean_burst=4).chain
    assert chain.fates == (0, 2, "lost")
    shares = np.array([Fraction(1, 2), Fraction(1, 4), Fraction(1, 4)])
    assert list(shares @ np.array(chain.transition)) == list(shares)
    assert chain.transition[-1][-1] == Fraction(3, 4)
    assert (chain.loss_share, chain.mean_burst) == pytest.approx((0.25, 4))


@pytest.mark.parametrize(
    "keys",
    [
        {"delay_probability": [0.8, 0.1], "loss_probability": 0.1},
        {"loss_probability": 0.8, "mean_burst": 4},
        {"transition": [[0.333, 0.333, 0.333], [1, 2, 0], [0.1, 0.2, 0.7]]},
    ],
)
def test_rows_that_are_right_in_decimal_are_exactly_distributions(keys):
    channel = Channel(**keys)
    assert all(sum(row) == 1 and min(row) >= 0 for row in channel.chain.transition)
    assert channel.replace() == channel


def test_a_single_delay_probability_stays_a_number():
    assert Channel(delay_probability=0.2).delay_probability == Channel(delay_probability=[0.2]).delay_probability == 0.2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transition": [[0.9, 0.2], [0.5, 0.5]]}, "transition: row 1 sums to 1.1"),
        ({"transition": [[1, 0], [0, 0]]}, "row 2 sums to 0"),
        ({"transition": [[1.5, -0.5], [1, 0]]}, "negative"),
        ({"transition": [[0.5, 0.5]]}, "square"),
        ({"transition": np.ones((13, 13))}, "limit is 12"),
        ({"transition": np.ones((11, 11))}, "fates: by default"),
        ({"transition": np.eye(2), "loss_probability": 0.1}, "loss_probability: `transition` already"),
        ({"transition": np.eye(2), "fates": [0]}, "fates: this has 1 entries"),
        ({"transition": np.eye(2), "fates": [0, 0]}, "one age"),
        ({"transition": np.eye(2), "fates": ["lost", 0]}, "an age follows"),
        ({"transition": np.eye(2), "fates": [0, "late"]}, "not a fate"),
        ({"transition": np.eye(2), "fates": [0, 1.5]}, "whole number"),
        ({"transition": np.eye(2), "fates": [0, 9]}, "above the limit"),
        ({"transition": 1, "fates": ["lost"]}, "nothing would ever arrive"),
        ({"transition": [[1, 1, 1], [1, 0, 1], [1, 0, 1]], "fates": [0, "lost", "lost"]}, "row 1 leads to state 3"),
        ({"transition": [[1, 1, 0], [1, 1, 1], [1, 0, 1]], "fates": [0, "lost", "lost"]}, "row 2 leads to state 2"),
        ({"fates": [0, "lost"]}, "fates: .* missing"),
        ({"mean_burst": 3}, "Give loss_probability"),
        ({"loss_probability": 0.1, "mean_burst": 0.5}, "at least 1"),
        ({"loss_probability": 0.75, "mean_burst": 2}, "3 steps or more"),
        ({"delay_probability": [0.5, 0.6]}, "exceeds 1"),
        ({"delay_probability": [0.5, -0.1]}, "out of range"),
        ({"delay_probability": [0.01] * 9}, "limit is 8"),
    ],
)
def test_a_bad_link_is_refused(keys, message):
    with pytest.raises(sf.InputError, match=message):
        Channel(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"Bf": [1]}, "filter.Bf2: the link's states have the fates 0, lost"),
        ({"Bf": [1, 0, 0]}, "filter.Bf3"),
        ({"Bf": [1, 1]}, "filter.Bf2: nothing arrives"),
        ({"Bf": [1, 0], "Df": [1, 1]}, "filter.Df2: nothing arrives"),
        ({"Bf": [1, 0], "Af": [0, 0]}, "filter.Cf1: this matrix is missing"),
        ({"Bf": np.zeros((2, 2, 1))}, "an observer needs 1"),
    ],
)
def test_a_bad_stamped_filter_is_refused(keys, message):
    with pytest.raises(sf.InputError, match=message):
        sf.Problem(SCALAR, Channel(**BURSTS), Stamped(**keys))


@pytest.mark.parametrize("change", [{"uncertainty": Channel(K1=[0.999], **BURSTS)}, {"plant": SCALAR.replace(E=1e-3)}])
def test_an_observer_needs_known_gains_and_no_e_and_the_checker_confirms_it(monkeypatch, change):
    problem = sf.Problem(SCALAR, Channel(**BURSTS), Stamped(Bf=[0.5, 0]))
    with pytest.raises(sf.InputError, match="observer, which needs E = 0"):
        attrs.evolve(problem, **change)
    design = sf.design(problem, falsify=False)
    monkeypatch.setattr(Stamped, "check", lambda self, problem: None)
    with pytest.raises(Unverified, match=r"inequality [12] of"):
        Solver().prove(attrs.evolve(problem, **change), design.witness, {"hinf": 100})


@pytest.mark.parametrize("parts", [*({"uncertainty": Channel(**k)} for k in BEYOND_THE_PAPER), {"filter": Stamped()}])
def test_the_paper_and_a_certificate_that_has_not_opted_in_refuse_what_is_new(parts):
    @table("outsider.hinf")
    class Outsider(Hinf):
        """Its theorem might be for independent fates."""

    for certificate in Hinf(method="paper"), Outsider():
        with pytest.raises(sf.InputError, match="does not cover"):
            sf.Problem(SCALAR, certificate=certificate, **parts)
    assert sf.Problem(SCALAR, Channel(delay_probability=0.1, loss_probability=0.1), certificate=Outsider())


def test_equal_rows_are_independent_fates_with_one_matrix():
    problem = sf.Problem(SCALAR, Channel(delay_probability=0.25, loss_probability=0.125))
    design = sf.design(problem, falsify=False)
    typed = attrs.evolve(problem, uncertainty=Channel(transition=[[5, 2, 1]] * 3))
    assert list(design.witness) == ["P"]
    assert sf.verify(attrs.evolve(design, problem=typed)).status == "certified"


def test_the_case_by_hand():
    design = assert_expected(CASES / "by_hand.toml")
    assert list(design.witness) == ["P1", "P2"]
    assert design.lower_bounds["hinf"] == pytest.approx((37 / 64) ** 0.5, rel=1e-6)


@pytest.mark.slow
def test_a_bound_for_independent_losses_is_false_under_bursts():
    design = assert_expected(CASES / "trap_assumed_independent.toml")
    independent = attrs.evolve(design.problem, uncertainty=design.problem.uncertainty.replace(mean_burst=None))
    assert sf.design(independent, falsify=False).bounds["hinf"] < 0.91 < 1.28 < design.lower_bounds["hinf"]


@pytest.mark.slow
def test_a_good_filter_that_is_given_back_keeps_its_bound():
    """Its analysis is ill conditioned in the user's coordinates."""
    design = assert_expected(CASES / "drive_bursts.toml")
    again = sf.design(attrs.evolve(design.problem, filter=design.filter), falsify=False)
    assert again.bounds["hinf"] <= 1.002 * design.bounds["hinf"]


def test_noise_that_travels_in_a_late_packet_is_a_state_of_the_plant():
    """D v is added on arrival, so a sample that comes twice is read twice, and that is a different model."""
    channel = Channel(delay_probability=0.5)
    on_arrival = Stochastic(A=0, B=0, C=1, D=1, L=0)
    in_packet = Stochastic(A=0, B=1, C=1, L=0)
    difference = Linear(Af=0, Bf=1, Cf=-1, Df=1)  # yf(k) - yf(k-1)
    gains = [
        sf.design(sf.Problem(plant, channel, difference)).lower_bounds["hinf"] for plant in (on_arrival, in_packet)
    ]
    assert gains[0] == pytest.approx(2, rel=1e-3)
    assert gains[1] < 1.9


def test_one_unstable_matrix_is_allowed_but_that_of_an_outage_is_warned_of():
    def design(Af):
        given = Stamped(Af=Af, Bf=[0.3, 0], Cf=[1, 1])
        return sf.design(sf.Problem(SCALAR, Channel(loss_probability=0.2, mean_burst=2), given), falsify=False)

    assert design([0.2, 1.2]).status == design([1.05, 0.1]).status == "certified"
    assert "Af2, of the last lost state, is not stable" in design([0.2, 1.2]).warnings[0]
    assert not design([1.05, 0.1]).warnings
    assert design([0.2, 1.5]).status == "infeasible"


def test_the_refusal_of_an_unstable_plant_names_the_observer_which_certifies_it():
    walk = Stochastic(A=1, B=[[1, 0]], C=1, D=[[0, 1]], L=1)
    assert 'kind = "networked_quant.stamped"' in sf.design(sf.Problem(walk)).reason
    design = sf.design(sf.Problem(walk, filter=Stamped()))
    assert design.bounds["hinf"] == pytest.approx(2**0.5, rel=1e-3)
    assert list(design.filter) == ["Bf1"]
    assert design.guarantee.startswith("The observer's error is mean-square stable")


def test_an_observer_of_a_hidden_unstable_mode_is_infeasible():
    plant = Stochastic(A=[[0.5, 0], [0, 1]], B=np.eye(2), C=[[1, 0]], L=[[1, 0]])
    assert "do not show the mode" in sf.design(sf.Problem(plant, filter=Stamped())).reason


@pytest.mark.slow
@pytest.mark.parametrize("K1", [0.9, 1])
@pytest.mark.parametrize(
    "keys",
    [
        {"transition": [[1, 0], [1, 0]]},  # a state that is never entered
        {"transition": [[0, 1], [1, 0]]},  # a period
        {"transition": [[1, 1], [0, 1]]},  # an outage without end
        {"delay_probability": 0.7, "loss_probability": 0.3},  # in binary, a chance of 6e-17 to be on time
    ],
)
def test_odd_chains_are_designed_for_and_simulated(keys, K1):
    design = sf.design(sf.Problem(SCALAR, Channel(K1=[K1], **keys), Stamped()))
    assert design.bounds["hinf"] <= 1.05 * design.lower_bounds["hinf"]
    assert sf.simulate(design).observed["hinf"] <= design.bounds["hinf"]


@pytest.mark.slow
def test_the_falsifiers_route_for_large_loops_agrees_on_a_chain(monkeypatch):
    design = sf.design(sf.Problem(SCALAR, Channel(K1=[0.9], **BURSTS), Stamped()))
    monkeypatch.setattr(_falsifier, "SMALL", 0)
    found = _falsifier.worst_case(attrs.evolve(design.problem, filter=design.filter))
    assert found.value == pytest.approx(design.lower_bounds["hinf"], rel=1e-3)
