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
        (Channel(K1=[0.9]), "Nor may the sensors' gains foresee"),
    ],
)
def test_the_guarantee_names_the_chain(channel, words):
    assert words in sf.design(sf.Problem(PLANT, channel), falsify=False).guarantee
