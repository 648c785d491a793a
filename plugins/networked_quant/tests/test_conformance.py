import numpy as np
import pytest
from hypothesis import strategies as st

from surefilter import Problem
from surefilter.plugin import spectral_radius
from surefilter.testing import Conformance, NoWorseThanZero, awkward_plants, dynamics, matrices
from surefilter_networked_quant import Channel, Hinf, Linear, Stamped, Stochastic

pytestmark = pytest.mark.slow


@st.composite
def random_plants(draw, stable, largest):
    n, m, p, r = (draw(st.integers(1, top)) for top in largest)
    return Stochastic(
        A=draw(dynamics(n, discrete=True, stable=stable)),
        B=draw(matrices(n, m)),
        C=draw(matrices(p, n)),
        D=draw(matrices(p, m, 0.3)),
        E=draw(matrices(n, n, draw(st.sampled_from([0.2, 0.0])))),
        G=draw(matrices(n, m, draw(st.sampled_from([0.5, 0.0])))),
        L=draw(matrices(r, n)),
    )


@st.composite
def random_problems(draw, stable=True):
    plant = draw(random_plants(stable, largest=(3, 2, 2, 2)))
    (p, n), r = plant.C.shape, len(plant.L)
    channel = Channel(
        K1=[draw(st.sampled_from([0.8, 1.0, 0.0])) for _ in range(p)],
        delta=[draw(st.sampled_from([0.1, 0.0])) for _ in range(p)],
        delay_probability=draw(st.sampled_from([0.3, 0.0, 0.8])),
        loss_probability=draw(st.sampled_from([0.0, 0.2])),
    )
    method = draw(st.sampled_from(["augmented", "augmented", "paper"]))
    if draw(st.integers(0, 3)) == 3:
        structure = Linear(Af=draw(dynamics(n, discrete=True)), Bf=draw(matrices(n, p, 0.3)), Cf=draw(matrices(r, n)))
    else:
        structure = Linear(feedthrough=method != "paper" and draw(st.booleans()))
    return Problem(plant, channel, structure, Hinf(method=method))


@st.composite
def awkward_problems(draw):
    linear = draw(awkward_plants(discrete=True).filter(lambda plant: len(plant.A) <= 6))
    channel = Channel(
        delta=[draw(st.sampled_from([0.0, 0.05]))] * len(linear.C),
        delay_probability=draw(st.sampled_from([0.0, 0.2])),
        loss_probability=draw(st.sampled_from([0.0, 0.1])),
    )
    certificate = Hinf(method=draw(st.sampled_from(["augmented", "augmented", "augmented", "paper"])))
    return Problem(Stochastic(**{name: getattr(linear, name) for name in "ABCDL"}), channel, certificate=certificate)


class TestNetworkedQuant(NoWorseThanZero):
    awkward = awkward_problems()
    problems = random_problems()
    unstable = random_problems(stable=False)
    units = ("n", "p", "nf")


@st.composite
def links(draw):
    """The keys of a chain, in either form. Its bursts go on with a chance of at most 2/3."""
    if draw(st.booleans()):
        return {
            "delay_probability": draw(st.sampled_from([0.2, [0.2, 0.1], [0.0, 0.3], 0.0])),
            "loss_probability": draw(st.sampled_from([0.1, 0.3])),
            "mean_burst": draw(st.sampled_from([3.0, 1.0, None])),
        }
    ages, lost_states = draw(st.sampled_from([[0], [0, 1], [2, 0], [1]])), draw(st.sampled_from([2, 1, 0]))
    states = len(ages) + lost_states
    counts = np.zeros((states, states), int)
    for state, row in enumerate(counts):
        row[: len(ages)] = [draw(st.integers(1 if age == 0 else 0, 6)) for age in range(len(ages))]
        if lost_states:
            row[min(max(state + 1, len(ages)), states - 1)] = draw(st.sampled_from([1, 2, 0]))
    return {"fates": ages + ["lost"] * lost_states, "transition": counts}


@st.composite
def chain_problems(draw, stable=True):
    plant = draw(random_plants(stable, largest=(2, 2, 1, 2)))
    channel = Channel(K1=[draw(st.sampled_from([0.8, 1.0]))], delta=[0.05], **draw(links()))
    structure = draw(st.sampled_from([Stamped, Linear]))
    return Problem(plant, channel, structure(feedthrough=draw(st.booleans())))


@st.composite
def observer_problems(draw, growth=(1.0, 0.8, 1.1)):
    """The plant's spectral radius is one of `growth`. Noise on each reading keeps the least bound above zero."""
    n, p = draw(st.integers(1, 3)), draw(st.integers(1, 2))
    A = draw(dynamics(n, discrete=True))
    radius = np.abs(np.linalg.eigvals(A)).max()
    plant = Stochastic(
        A=draw(st.sampled_from(growth)) * (A / radius if radius > 0.1 else np.eye(n)),
        B=np.hstack([draw(matrices(n, 1)), np.zeros((n, p))]),
        C=draw(matrices(p, n)),
        D=np.hstack([np.zeros((p, 1)), 0.3 * np.eye(p)]),
        G=draw(matrices(n, 1 + p, draw(st.sampled_from([0.0, 0.3])))),
        L=draw(matrices(1, n)),
    )
    gains = [draw(st.sampled_from([1.0, 0.7]))] * p
    return Problem(plant, Channel(K1=gains, K2=gains, **draw(links())), Stamped(feedthrough=draw(st.booleans())))


def with_long_bursts(problem):
    return Problem(problem.plant, Channel(loss_probability=0.1, mean_burst=5), problem.filter)


@st.composite
def awkward_chain_problems(draw):
    linear = draw(awkward_plants(discrete=True).filter(lambda plant: len(plant.A) <= 2 and len(plant.C) == 1))
    channel = Channel(delta=[draw(st.sampled_from([0.05, 0.0]))], **draw(links()))
    # Near the edge, a linear filter's design for bursts can take a minute.
    structure = draw(st.sampled_from([Stamped, Linear])) if spectral_radius(linear.A) < 0.99 else Stamped
    return Problem(Stochastic(**{name: getattr(linear, name) for name in "ABCDL"}), channel, structure())


class TestChains(NoWorseThanZero):
    awkward = awkward_chain_problems()
    problems = chain_problems()
    unstable = chain_problems(stable=False)
    units = ("n", "p")
    count = 8


class TestObservers(Conformance):
    problems = observer_problems()
    unstable = observer_problems(growth=(1.2, 2.0)).map(with_long_bursts)
    units = ("n", "p")
    count = 8
