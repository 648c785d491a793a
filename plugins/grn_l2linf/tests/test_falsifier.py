import math

import attrs
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

import surefilter as sf
from surefilter_grn_l2linf import FullOrder, NetworkSimulator, NormBounded, Sector
from surefilter_grn_l2linf._falsifier import Case, Search, exponentials, resonances, resonant, worst_case
from surefilter_grn_l2linf._response import Response

GENE = Sector(
    A1=1, A2=1.5, B=-1, D=1, Av1=0.5, Av2=0.2, E1=0.5, Ev1=0.3, F1=0.6, Fv1=-0.2, Hm=1, Hp=2,
    C1=1, Cv1=0.2, E2=0.3, Ev2=0.1, C2=1, Cv2=-0.1, F2=0.2, Fv2=0.3, l_upper=1, tau1=0.4, tau2=0.2,
)  # fmt: skip
UNCERTAINTY = NormBounded(G1=0.3, G2=-0.2, G3=0.4, G4=0.1, H1=0.5, H2=0.4, H3=-0.3, H4=0.2, H5=0.6)
FILTER = FullOrder(Af=-2, Bf=0.8, Hmf=1, Cf=-3, Df=1, Hpf=1.5)


@pytest.fixture(scope="module")
def found():
    search, case = Search(sf.Problem(GENE, UNCERTAINTY, FILTER)), Case(-np.ones((1, 1)), np.ones(1), 0.4, 0.2)
    return exponentials(case, search.loop(case), np.array([0.8, 2, 5]))  # slow enough for Euler


def euler_square(P, U, F, details, step):
    """E|e(0)|^2 of the Euler scheme under the reported case, from its exact second moments."""
    d, k = details["Delta"].item(), details["gains"].item()
    G1, G2, G3, G4 = (d * getattr(U, f"G{i}").item() for i in range(1, 5))
    H1, H2, H3, H4, H5 = (getattr(U, f"H{i}").item() for i in range(1, 6))
    lags = [round(details[key] / step) for key in ("tau1", "tau2")]
    I = np.eye(4 * (max(lags) + 1) + 1)  # the history of (xm, xp, xfm, xfp), and the constant 1
    xm, xp, xfm, xfp, dp, dm = *I[:4], I[4 * lags[0] + 1], I[4 * lags[1]]
    second = np.outer(I[-1], I[-1])
    for t in np.arange(-12 + step / 2, 0, step):
        u = np.exp(details["rates"] * t) @ details["coefficients"][:, 0] * I[-1]
        fm = -(P.A1 + G1 * H1) * xm + (P.B + G1 * H2) * k * dp + (P.Av1 + G1 * H3) * u
        fp = -(P.A2 + G2 * H1) * xp + (P.D + G2 * H2) * dm + (P.Av2 + G2 * H3) * u
        cm, cp = (P.C1 + G3 * H1) * xm + (P.Cv1 + G3 * H3) * u, (P.C2 + G4 * H1) * xp + (P.Cv2 + G4 * H3) * u
        sm, sp = (P.E1 + G1 * H4) * xm + (P.Ev1 + G1 * H5) * u, (P.F1 + G2 * H4) * xp + (P.Fv1 + G2 * H5) * u
        nm, np_ = (P.E2 + G3 * H4) * xm + (P.Ev2 + G3 * H5) * u, (P.F2 + G4 * H4) * xp + (P.Fv2 + G4 * H5) * u
        new = I[:4] + step * np.vstack([fm, fp, F.Af * xfm + F.Bf * cm, F.Cf * xfp + F.Df * cp])
        noises = np.vstack([sm, 0 * sm, F.Bf * nm, 0 * sm]), np.vstack([0 * sp, sp, 0 * sp, F.Df * np_])
        added = step * sum(S @ second @ S.T for S in noises)
        for _ in range(2):
            second = np.vstack([new @ second, second[:-5], second[-1]]).T
        second[:4, :4] += added
    error = np.vstack([P.Hm * xm - F.Hmf * xfm, P.Hp * xp - F.Hpf * xfp])
    return np.trace(error @ second @ error.T)


def test_the_reported_input_attains_the_reported_error(found):
    rates, c = found.details["rates"], found.details["coefficients"][:, 0]
    assert c @ (1 / np.add.outer(rates, rates)) @ c == pytest.approx(1)
    coarse, fine = (euler_square(GENE, UNCERTAINTY, FILTER, found.details, step) for step in (0.02, 0.01))
    assert found.value == pytest.approx(math.sqrt(2 * fine - coarse), rel=1e-3)


def test_the_simulator_reaches_the_worst_case(found):
    problem = sf.Problem(GENE, UNCERTAINTY, FILTER)
    case = found.details
    terms = zip(case["coefficients"][:, 0], case["rates"], strict=True)
    simulation = NetworkSimulator(
        horizon=6, step=0.002, paths=2000, tau1=case["tau1"], tau2=case["tau2"], Delta=case["Delta"],
        disturbance=" + ".join(f"{c} * exp({rate} * (t - 6))" for c, rate in terms),
    )  # fmt: skip
    linear = GENE.replace(g=f"{case['gains'].item()} * x1")
    run = simulation.simulate(attrs.evolve(problem, plant=linear, simulation=simulation), {"energy_to_peak": 9}, None)
    assert run.observed["energy_to_peak"] == pytest.approx(found.value, rel=0.05)


def test_the_gradients_are_those_of_the_height():
    search = Search(sf.load("grn_l2linf/paper/example_printed"))
    case, rng = next(search.starts()), np.random.default_rng(0)
    _, response = search.height(case)
    for key, gradient in zip(("Delta", "gains"), search.gradients(case, response), strict=True):
        nudge = 1e-5 * rng.standard_normal(gradient.shape)
        up, down = (search.height(attrs.evolve(case, **{key: getattr(case, key) + x}))[0] for x in (nudge, -nudge))
        assert (up - down) / 4 == pytest.approx((gradient * nudge).sum(), rel=1e-5)


def test_a_scalar_equation_has_its_known_moment():
    """dx = (-x + u) dt + 0.8 x dw under u = exp(t) has E x(0)^2 = 1 / (4 - 0.8^2)."""
    plant = Sector(A1=1, A2=1, B=0, D=0, Av1=1, E1=0.8, C1=1, C2=1, Hm=1, Hp=1, l_upper=1, tau1=0, tau2=0)
    search = Search(sf.Problem(plant, filter=FILTER.replace(Hmf=0, Hpf=0)))
    response = Response(search.loop(next(search.starts())), np.ones(1), 0.15)
    assert response.square(np.ones(1)) == pytest.approx(1 / 3.36, rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "structure", "cause"),
    [
        (GENE.replace(B=-3, tau1=3, tau2=3), FILTER, "growing mode"),
        (GENE, FILTER.replace(Af=0.1), "growing mode 0.1"),
        (GENE.replace(B=0, E1=1.5), FILTER, "second moment"),
    ],
)
def test_an_unstable_loop_has_an_infinite_gain(plant, structure, cause):
    found = worst_case(sf.Problem(plant, filter=structure))
    assert found.value == math.inf
    assert cause in found.description


def ringing(damping, tau2=0):
    """Two mRNAs that turn into each other, and a filter that estimates zero."""
    plant = Sector(
        A1=[[damping, -2], [2, damping]], A2=np.eye(2), B=np.zeros((2, 2)), D=np.eye(2), Av1=[[1, 0.3], [0.5, 0]],
        C1=[[1, 0]], C2=[[0, 1]], Hm=[[0, 0]], Hp=[[1, -0.4]], l_upper=[1, 1], tau1=0, tau2=tau2,
    )  # fmt: skip
    problem = sf.Problem(plant, None, FullOrder())
    return attrs.evolve(problem, filter=problem.filter.zero(problem))


@pytest.mark.parametrize("damping", [1e-3, 1e-6])
def test_a_narrow_resonance_is_found(damping):
    problem = ringing(damping)
    loop = Search(problem).loop(Case(np.zeros((0, 0)), np.ones(2), 0, 0))
    P = solve_continuous_lyapunov(loop.A.sum(axis=0), -loop.B @ loop.B.T)
    true = math.sqrt(np.linalg.eigvalsh(loop.H @ P @ loop.H.T)[-1])
    assert 0.99 * true < worst_case(problem).value <= true


def test_the_reported_sinusoid_attains_the_reported_error():
    case = Case(np.zeros((0, 0)), np.ones(2), 0, 0.7)
    problem = ringing(0.4, tau2=case.tau2)
    plant, loop = problem.plant, Search(problem).loop(case)
    (s,) = resonances(loop)
    found = resonant(case, loop, s)
    rate, frequency, cosine, sine = (found.details[key] for key in ("rate", "frequency", "cosine", "sine"))

    def u(t):
        return np.exp(rate * t) * (cosine * np.cos(frequency * t) + sine * np.sin(frequency * t))

    def from_rest(f, size):
        return solve_ivp(f, (-50, 0), np.zeros(size), rtol=1e-9, atol=1e-12, dense_output=True).sol

    energy = from_rest(lambda t, _: [u(t) @ u(t)], 1)
    xm = from_rest(lambda t, x: plant.Av1 @ u(t) - plant.A1 @ x, 2)
    xp = from_rest(lambda t, x: plant.D @ xm(max(t - case.tau2, -50)) - plant.A2 @ x, 2)
    assert energy(0) == pytest.approx(1)
    assert np.linalg.norm(plant.Hp @ xp(0)) == pytest.approx(found.value, rel=1e-5)


def test_rounding_is_not_reported_as_a_resonance():
    """The filter reads the disturbance itself and copies the mRNA, so its error is zero."""
    A1, Av1, H = np.array([[0.3, -2.1], [1.7, 0.2]]), [[1], [0.5]], [[1, 0.7]]
    plant = Sector(
        A1=A1, A2=np.eye(2), B=np.zeros((2, 2)), D=np.eye(2), Av1=Av1, C1=[[0, 0]], Cv1=[[1]], C2=[[0, 1]],
        Hm=H, Hp=[[0, 0]], l_upper=[1, 1], tau1=0, tau2=0,
    )  # fmt: skip
    copy = FullOrder(Af=-A1, Bf=Av1, Hmf=H, Cf=-np.eye(2), Df=[[0], [0]], Hpf=[[0, 0]])
    case = Case(np.zeros((0, 0)), np.ones(2), 0, 0)
    loop = Search(sf.Problem(plant, None, copy)).loop(case)
    assert {resonant(case, loop, s).value for s in resonances(loop)} == {0}


def test_an_output_that_nothing_reaches_has_no_resonance():
    I, zero = np.eye(4), np.zeros((1, 4))
    A1 = 2.0**-34 * I + [[3, 0, 0, -3], [9, 0, -3, -3], [3, 3, 0, -6], [6, 0, 0, -3]]
    plant = Sector(
        A1=A1, A2=I, B=0 * I, D=I, Av1=[[0], [4], [-1], [0]], C1=zero, Cv1=[[1]], C2=I[:1], Hm=3 * I[3:], Hp=zero,
        l_upper=np.ones(4), tau1=0, tau2=0,
    )  # fmt: skip
    nothing = FullOrder(Af=-I, Bf=zero.T, Hmf=zero, Cf=-I, Df=zero.T, Hpf=zero)
    case = Case(np.zeros((0, 0)), np.ones(4), 0, 0)
    loop = Search(sf.Problem(plant, None, nothing)).loop(case)
    assert {resonant(case, loop, s).value for s in resonances(loop)} == {0}
