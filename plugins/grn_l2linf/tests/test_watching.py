"""The input that watches the noise, against closed forms and a dense recursion."""

import math

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter_grn_l2linf import FullOrder, Sector
from surefilter_grn_l2linf._falsifier import matched, worst_case
from surefilter_grn_l2linf._search import Case, Search
from surefilter_grn_l2linf._watching import Stepped, watched

LONE = Sector(A1=1, A2=1, B=0, D=0, Av1=1, E1=0.8, C1=1, Hm=1, l_upper=1, tau1=0, tau2=0)
ZERO = FullOrder(Af=-1, Bf=0, Hmf=0, Cf=-1)
LOOP = Sector(
    A1=1, A2=1.5, B=-1.2, D=1.3, Av1=[[0.5, 0]], Av2=[[0.2, 0.3]], C1=1, Cv1=[[0, 0.2]], Hm=1, Hp=2,
    l_upper=1, tau1=0.6, tau2=0.2,
)  # fmt: skip
FILTER = FullOrder(Af=-2, Bf=0.8, Hmf=1, Cf=-1, Hpf=0)


def stepped(plant, h, steps):
    case = Case(np.zeros((0, 0)), np.ones(1), plant.tau1, plant.tau2)
    loop = Search(sf.Problem(plant, filter=FILTER)).loop(case)
    return Stepped(case, loop, h, (round(plant.tau1 / h), round(plant.tau2 / h)), steps)


@pytest.mark.parametrize("pole", [-1, -1e6])
def test_a_scalar_equation_has_its_known_gain(pole):
    """For dx = (u - x) dt + 0.8 x dw, -P' = (0.8^2 - 2) P + P^2 / gamma^2 escapes from 1 if gamma^2 < 1 / 1.36."""
    found = worst_case(sf.Problem(LONE, filter=ZERO.replace(Af=pole)))
    assert "watches the noise" in found.description
    assert 0.98 / math.sqrt(1.36) < found.value < 1 / math.sqrt(1.36)
    assert found.fallback.value < 0.95 * found.value


def test_without_noise_the_recursion_gives_the_gramian_of_the_delayed_loop():
    coarse = stepped(LOOP, 0.04, 200)
    gains = [each.gain(0.5, 1e-5) for each in (coarse, coarse.refined(2))]
    assert 2 * gains[1] - gains[0] == pytest.approx(matched(coarse.case, coarse.loop).value, rel=1e-3)


def test_with_noise_and_delays_it_agrees_with_plain_euler_steps():
    plant = LOOP.replace(E1=0.5, F1=0.6, Ev1=[[0.2, 0]], Fv1=[[0, 0.1]], E2=0.3)
    h, steps = 0.02, 150
    z = np.eye(4 * 31 + 2)  # the history of (xm, xp, xfm, xfp), and u
    (xm, xp, xfm, xfp), dp, dm, (u1, u2) = z[:4], z[4 * 30 + 1], z[4 * 10], z[-2:]
    drift = [
        -xm - 1.2 * dp + 0.5 * u1,
        1.3 * dm - 1.5 * xp + 0.2 * u1 + 0.3 * u2,
        0.8 * (xm + 0.2 * u2) - 2 * xfm,
        -xfp,
    ]
    A = np.vstack([z[:4] + h * np.array(drift), z[:-6]])
    noises = np.array([[0.5 * xm + 0.2 * u1, 0 * xm, 0.24 * xm, 0 * xm], [0 * xm, 0.6 * xp + 0.1 * u2, 0 * xm, 0 * xm]])
    error = np.array([xm - xfm, 2 * xp])[:, :-2]

    def attains(gamma):
        P = error.T @ error
        for _ in range(steps):
            G = A.T @ P @ A + h * sum(E.T @ P[:4, :4] @ E for E in noises)
            R = gamma**2 * h * np.eye(2) - G[-2:, -2:]
            if np.linalg.eigvalsh(R)[0] <= 0:
                return True
            P = G[:-2, :-2] + G[:-2, -2:] @ np.linalg.solve(R, G[-2:, :-2])
        return False

    gain = stepped(plant, h, steps).gain(0.5, 1e-4)
    assert attains(0.99 * gain)
    assert not attains(1.025 * gain)


def test_a_long_delay_is_shortened_and_never_lengthened():
    search = Search(sf.Problem(LOOP.replace(E1=0.8, B=-0.5, tau1=1000, tau2=0.25), filter=FILTER))
    case = watched(search, [next(search.starts())], 0.01).stepped.case
    assert 0 < case.tau1 < 1000
    assert 0 < case.tau2 <= 0.25


def test_the_rounding_of_an_exact_filter_is_not_reported():
    """The filter reads all that drives the mRNA, so its error is zero."""
    plant = LONE.replace(C1=0, Cv1=1, E2=0.8)
    search = Search(sf.Problem(plant, filter=ZERO.replace(Bf=1, Hmf=1 + 1e-7)))
    assert watched(search, [next(search.starts())], 1e-8) is None


@pytest.mark.slow
def test_it_closes_the_gap_on_the_example_without_uncertainty_or_delay():
    example = sf.load("grn_l2linf/example")
    plant = attrs.evolve(example.plant, tau1=0, tau2=0)
    design = sf.design(sf.Problem(plant))
    assert 0.091 < design.lower_bounds["energy_to_peak"] < design.bounds["energy_to_peak"] < 0.0932
