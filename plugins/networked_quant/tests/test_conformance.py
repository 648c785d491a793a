import pytest
from hypothesis import strategies as st

from surefilter import Problem
from surefilter.testing import NoWorseThanZero, awkward_plants, dynamics, matrices
from surefilter_networked_quant import Channel, Hinf, Linear, Stochastic

pytestmark = pytest.mark.slow


@st.composite
def random_problems(draw, stable=True):
    n, m, p, r = (draw(st.integers(1, top)) for top in (3, 2, 2, 2))
    plant = Stochastic(
        A=draw(dynamics(n, discrete=True, stable=stable)),
        B=draw(matrices(n, m)),
        C=draw(matrices(p, n)),
        D=draw(matrices(p, m, 0.3)),
        E=draw(matrices(n, n, draw(st.sampled_from([0.2, 0.0])))),
        G=draw(matrices(n, m, draw(st.sampled_from([0.5, 0.0])))),
        L=draw(matrices(r, n)),
    )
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
    return Problem(Stochastic(**{name: getattr(linear, name) for name in "ABCDL"}), channel)


class TestNetworkedQuant(NoWorseThanZero):
    awkward = awkward_problems()
    problems = random_problems()
    unstable = random_problems(stable=False)
    units = ("n", "p", "nf")
