"""The sentence must name the very channel that is proved: others with the same averages can be far worse."""

import pytest

import surefilter as sf
from surefilter_networked_quant import Channel, Stochastic

PLANT = Stochastic(A=0.9, B=[1, 0], C=1, D=[0, 0.1], L=1)


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (
            Channel(delay_probability=[0.25, 0.25]),
            "each step, independently of all else, brings a sample on time with probability 0.5, or a sample 1 step",
        ),
        (
            Channel(loss_probability=0.2, mean_burst=2),
            "nothing with probability 0.5 after such a step and 0.125 after any other, whatever came before",
        ),
        (Channel(K1=[0.9], loss_probability=0.1), "Nor may the sensors' gains foresee"),
    ],
)
def test_the_guarantee_names_the_chain(channel, words):
    assert words in sf.design(sf.Problem(PLANT, channel), falsify=False).guarantee


CLAUSES = ("foresee", "the noise", "fate", "Nor may", "independent of the link", "quantiser", "sector", "probability")


def guarantee(plant, channel):
    problem = sf.Problem(plant, channel)
    return problem.certificate.guarantee(problem, {"hinf": "2"})


@pytest.mark.parametrize(
    ("noise", "keys", "clauses"),
    [
        (0, {"delay_probability": [0, 0], "loss_probability": 0, "delta": 0}, set()),
        (0, {"transition": [[7]]}, set()),
        (0, {"delay_probability": 1}, set()),
        (0, {"delta": 0.1, "K1": 0}, {"quantiser", "sector"}),
        (0.1, {}, {"foresee", "the noise"}),
        (0.1, {"delta": 0.1}, {"foresee", "the noise", "Nor may", "quantiser"}),
        (0, {"loss_probability": 0.1}, {"foresee", "fate", "probability"}),
        (0.1, {"loss_probability": 0.1, "delta": 0.1, "K1": 0.5}, set(CLAUSES)),
    ],
)
def test_a_clause_stands_exactly_where_it_applies(noise, keys, clauses):
    sentence = guarantee(PLANT.replace(E=noise), Channel(**keys))
    assert {clause for clause in CLAUSES if clause in sentence} == clauses


def test_a_share_that_only_rounding_leaves_is_not_named():
    assert "on time" not in guarantee(PLANT, Channel(delay_probability=0.9, loss_probability=0.1))


def test_a_link_that_loses_every_other_packet_has_a_guarantee():
    channel = Channel(delay_probability=0.125, loss_probability=0.5, mean_burst=1)
    assert "on time with probability 0.75, or 1 step late with probability 0.25" in guarantee(PLANT, channel)
