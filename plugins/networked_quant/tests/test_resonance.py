"""The error under a long sinusoid, against a closed form and a simulation that shares no code."""

import numpy as np
import pytest

import surefilter as sf
from surefilter_networked_quant import Channel, Linear, Stochastic
from surefilter_networked_quant._resonance import resonances
from surefilter_networked_quant._step import Step


def test_losses_scatter_an_estimate_whose_mean_is_right():
    decay, loss = 1e-8, 0.2
    smoother = Linear(Af=0.5, Bf=0.5 / (1 - loss), Cf=1)
    problem = sf.Problem(Stochastic(A=1 - decay, B=1, C=1, L=1), Channel(loss_probability=loss), smoother)
    scatter = smoother.Bf.item() * np.sqrt(loss * (1 - loss) / (1 - 0.5**2)) / decay
    found = problem.simulation.falsify(problem, ["hinf"])["hinf"].value
    assert 0.999 * scatter < found <= scatter


@pytest.mark.slow
def test_the_reported_sinusoid_causes_the_reported_error():
    turn = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
    plant = Stochastic(A=0.9991 * turn, B=np.eye(2), E=0.002 * np.eye(2), C=[[1, 0]], D=[[0, 0.5]], L=[[0, 1]])
    channel = Channel(loss_probability=0.2, mean_burst=3, delay_probability=0.1)
    K = np.array([[0.5], [-0.3]])
    f = Linear(Af=plant.A - 0.8 * K @ plant.C, Bf=K, Cf=plant.L, Df=0.1)
    ((gain, frequency, v0),) = resonances(Step.of(sf.Problem(plant, channel, f), np.ones(1)))

    rng, paths, settled, chain = np.random.default_rng(0), 300, 8000, channel.chain
    x, xf, sent, link = np.zeros((2, paths)), np.zeros((2, paths)), np.zeros(paths), np.zeros(paths, int)
    on_time, late = (np.array([fate == age for fate in chain.fates]) for age in (0, 1))
    errors = disturbances = 0
    for k in range(settled + 2000):
        link = (rng.random((paths, 1)) > chain.chances[link].cumsum(axis=1)).sum(axis=1)
        v = (v0 * np.exp(1j * frequency * k)).real[:, None]
        yf = on_time[link] * x[0] + late[link] * sent + plant.D @ v
        if k >= settled:
            errors += np.mean((plant.L @ x - f.Cf @ xf - f.Df * yf) ** 2)
            disturbances += np.sum(v**2)
        sent, xf = x[0], f.Af @ xf + f.Bf @ yf
        x = plant.A @ x + plant.B @ v + plant.E @ x * rng.standard_normal(paths)
    assert np.sqrt(errors / disturbances) == pytest.approx(gain, rel=0.02)


@pytest.mark.parametrize("decay", [1e-5, 1e-8, 2e-10])
def test_rounding_is_not_reported_as_a_resonance(decay):
    """The two states are always equal, so their difference is estimated perfectly by zero."""
    plant = Stochastic(A=(1 - decay) * np.eye(2), B=[[0.3], [0.3]], C=[[1, 0]], L=[[1, -1]])
    channel = Channel(loss_probability=0.2, mean_burst=3, delay_probability=0.2)
    problem = sf.Problem(plant, channel, Linear(Af=0, Bf=0, Cf=0))
    assert problem.simulation.falsify(problem, ["hinf"])["hinf"].value == 0


a, b = 1 - 2.0**-20, 1 - 2.0**-30
UNREACHED = {
    "in mixed coordinates": ([[a, 14, -49], [0, a + 14, -49], [0, 4, a - 14]], [[21], [21], [6]], [[-3, 1, 7]]),
    "where pivoting fills in zeros": (-b * np.eye(3), [[0], [-1], [0]], [[3, 0, 0]]),
    "singular in floating point": ([[b, -2, 2], [0, b - 1, 1], [0, -1, b + 1]], [[5], [1], [1]], [[0, -1, 1]]),
}


@pytest.mark.parametrize(
    "channel", [Channel(loss_probability=0.25), Channel(loss_probability=0.2, mean_burst=3, delay_probability=0.2)]
)
@pytest.mark.parametrize("name", UNREACHED)
def test_an_output_that_nothing_reaches_has_no_resonance(name, channel):
    A, B, L = UNREACHED[name]
    problem = sf.Problem(Stochastic(A=A, B=B, C=[[-2, -1, 0]], L=L), channel, Linear(Af=0, Bf=0, Cf=0))
    assert problem.simulation.falsify(problem, ["hinf"])["hinf"].value == 0
