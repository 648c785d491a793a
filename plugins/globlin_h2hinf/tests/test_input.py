import numpy as np
import pytest

from surefilter import InputError, Problem
from surefilter_globlin_h2hinf import Hinf, Interpolated, ItoSimulator, Mixed, Nonlinear, Residuals, Vertices


def plant(**keys):
    usual = {"f": ["-x1 - x1**3", "-x2"], "g": [1, 1], "q": "x1", "G": np.eye(2), "tau_max": 1, "tau_rate": 0.5}
    return Nonlinear(**usual | {"box": [[-1, 1], [-np.inf, np.inf]]} | keys)


def vertices(**keys):
    return Vertices(**{"A0": -1, "B": 1, "Q0": 1, "G": 1, "tau_max": 1} | keys)


def along_x1(count):
    return Interpolated(points=np.outer(np.linspace(-1, 1, count), [1, 0]))


def refused(key, words, build):
    with pytest.raises(InputError, match=words) as caught:
        build()
    assert caught.value.key == key


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"tau_rate": 1}, "tau_rate", "below 1"),
        ({"tau0": 2}, "plant.tau0", "exceeds tau_max"),
        ({"g": None}, "plant.g", "no disturbance"),
        ({"box": [[0, 1], [-1, 1]]}, "plant.box", "lo < 0 < hi"),
        ({"q": "x1*t"}, "q", "variable 't'"),
        ({"q": "x3"}, "q", "variable 'x3'"),
        ({"q": "cos(x1)"}, "plant.q", "not provably 0"),
        ({"q": "x1 + 1e-300"}, "plant.q", "not provably 0"),
        ({"q": "1/(3 + x1) - 0.3333333333333333"}, "plant.q", "not provably 0"),
        ({"q": "sin(x1 + 1) - 0.8414709848078965"}, "plant.q", "not provably 0"),
        ({"q": "x1*sign(x1)"}, "plant.q", "jumps"),
        ({"k": "sign(x1)"}, "plant.k", "jumps"),
        ({"q": "x1/(1 + x1)"}, "plant.q", "divisor can be 0"),
        ({"q": "x1/(2 - 2)"}, "plant.q", "divisor is 0"),
        ({"j": "0*log(1 + x1)"}, "plant.j", "argument of log"),
        ({"q": "tan(2*x1)"}, "plant.q", "pole"),
        ({"q": "x1**1.5"}, "plant.q", "fractional power"),
        ({"q": "sqrt(abs(x1))"}, "plant.q", "no finite slope"),
        ({"q": "xd2**2"}, "plant.q", "no finite slope"),
        ({"q": "x1*1e300*1e300"}, "plant.q", "no finite slope"),
        ({"q": "x1*9**9**9**9"}, "plant.q", "no finite slope"),
        ({"k": "x2"}, "plant.k", "no finite range"),
    ],
)
def test_a_bad_plant(keys, key, words):
    refused(key, words, lambda: Problem(plant(**keys)))


@pytest.mark.parametrize(
    ("parts", "key", "words"),
    [
        ({"plant": vertices(B=None)}, "plant.B", "no disturbance"),
        ({"plant": vertices(Q0=None)}, "plant.Q0", "no measurement"),
        ({"uncertainty": Residuals(e1=1)}, "uncertainty.kind", "does not fit"),
        ({"filter": Interpolated(points=[[0, 1], [-0.0, 1]])}, "filter.points", "repeated"),
        ({"filter": along_x1(17)}, "filter.points", "limit is 16"),
        ({"filter": along_x1(2).replace(L=[[1, 1]])}, "filter.L1", "1 gains for 2 points"),
        ({"plant": vertices(), "filter": Interpolated(points=[0, 1])}, "filter.points", "2 points for 1 vertices"),
        (
            {"plant": plant(q="log(2 + x1) - log(2)"), "filter": Interpolated(points=[-3, 0])},
            "filter.points",
            "Jacobian",
        ),
        (
            {"plant": plant(q="x1**2 + x1**4 + x1**5 + xd1**2 + xd1**3"), "filter": along_x1(11)},
            "filter.points",
            "4224 inequalities",
        ),
        ({"certificate": Hinf(method="paper")}, "certificate.method", "interpolated"),
        ({"certificate": Mixed(gamma=1, M=[[1, 2], [2, 1]])}, "certificate.M", "semidefinite"),
        ({"certificate": Mixed(gamma=1, M=[[1, 0.5], [0, 1]])}, "certificate.M", "symmetric"),
        ({"certificate": Mixed(gamma=1, M=[0, 0])}, "certificate.M", "not zero"),
        ({"simulation": ItoSimulator(x0=[2, 0])}, "simulation.x0", "outside"),
        ({"simulation": ItoSimulator(delay="0.5 - t")}, "simulation.delay", "negative"),
        ({"simulation": ItoSimulator(delay="t/4")}, "simulation.delay", "exceeds the longest delay"),
        ({"plant": plant(tau0=0.1), "simulation": ItoSimulator(delay=0.2)}, "simulation.delay", "exceeds tau0"),
        ({"simulation": ItoSimulator(delay="sin(t)**2")}, "simulation.delay", "faster than the rate"),
        ({"simulation": ItoSimulator(delay="0.5 + sign(t - 1)/100")}, "simulation.delay", "faster than the rate"),
    ],
)
def test_parts_that_do_not_fit(parts, key, words):
    refused(key, words, lambda: Problem(**{"plant": plant()} | parts))


def test_the_number_of_parameters_is_limited():
    names = [f"{stem}{i + 1}" for stem in ("x", "xd") for i in range(7)]
    q = " + ".join(f"({' + '.join(names)})**{power}" for power in range(2, 18))
    big = Nonlinear(f=["-x1"] * 7, k=1, q=q, G=np.eye(7), box=[[-1, 1]] * 7, tau_max=1)
    refused("plant.q", "over 200", lambda: Problem(big))
