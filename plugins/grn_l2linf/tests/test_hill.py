"""The enclosed equilibrium and sector, against exact arithmetic and dense grids."""

from fractions import Fraction

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter_grn_l2linf import Hill, _hill


def network(B, B0, hill, threshold=1.0, **keys):
    n, I = len(B0), np.eye(len(B0))
    keys = dict.fromkeys(["A1", "A2", "D", "Av1", "C1", "C2", "Hm", "Hp"], I) | keys
    return Hill(**keys, B=B, B0=B0, hill=np.full(n, hill), threshold=np.full(n, threshold), tau1=0.1, tau2=0.1)


def test_the_repressilator():
    plant = sf.load("grn_l2linf/repressilator").plant
    assert plant.equilibrium() == pytest.approx([0.95831] * 6, abs=5e-6)
    assert plant.sector()[1] == pytest.approx([0.61077] * 3, abs=5e-6)


@pytest.mark.parametrize("H", [1, 1.0001, 1.05, 1.5, 2, 2.7, 4, 12, 50])
@pytest.mark.parametrize("s", [0, 1e-3, 0.3, 0.57735, 0.5774, 0.95, 1, 3, 1000])
def test_the_sector_holds_every_chord_and_little_more(H, s):
    plant = network([[0.0]], [4 * s], H, threshold=4)
    x = np.concatenate([np.linspace(-1, 4, 50_001), np.geomspace(1e-9, 1e4, 20_001)])
    x = np.concatenate([x[np.abs(x - s) > 1e-6], [s + 1e-6]])
    f = np.maximum(np.append(x, s), 0) ** H / (1 + np.maximum(np.append(x, s), 0) ** H)
    steepest = ((f[:-1] - f[-1]) / (x - s)).max() / 4
    assert steepest <= plant.sector()[1][0] <= steepest * (1 + 1e-3)


@pytest.mark.parametrize(("strength", "H"), [(1.8, 2), (200, 2), (5000, 4), (0.1, 1)])
def test_the_box_holds_the_equilibrium_in_exact_arithmetic(strength, H):
    box = _hill.equilibrium(network([[-strength]], [strength], H))
    below, above = (Fraction(strength) / (1 + Fraction(p) ** H) - Fraction(p) for p in (box.lo[1], box.hi[1]))
    assert below >= 0 >= above
    assert box.hi[1] - box.lo[1] <= 1e-11 * box.hi[1]


@pytest.mark.parametrize("seed", range(12))
def test_an_equilibrium_of_a_random_network_is_found(seed):
    rng = np.random.default_rng(seed)
    n, unit = rng.integers(1, 7), 10 ** rng.uniform(-9, 4)
    B = unit * 10 ** rng.uniform(-1, 1.5) * rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.5)
    B0, H = 0.01 * unit - B.clip(max=0).sum(axis=1), rng.choice([1, 2, 3.3])
    m, p = np.split(network(B, B0, H, unit).equilibrium(), 2)
    assert m == pytest.approx(p, rel=1e-10, abs=0)
    assert m == pytest.approx(B @ (p**H / (unit**H + p**H)) + B0, rel=1e-9, abs=0)


def test_a_bistable_switch_has_no_certificate():
    assert sf.design(sf.Problem(network([[0, -4], [-4, 0]], [4, 4.2], 2))).status == "infeasible"


def test_a_repressor_that_is_missing_from_B0_is_refused():
    with pytest.raises(sf.InputError, match="B0: protein 2 is -"):
        network([[0, 0], [-2, 0]], [1, 0.1], 2)


def test_a_species_that_does_not_decay_is_refused():
    with pytest.raises(sf.InputError, match="no isolated equilibrium"):
        network([[-1]], [1], 2, A2=0)


def test_a_witness_does_not_cover_a_steeper_curve():
    design = sf.design(sf.Problem(network([[-1]], [1.1], 2, Cv1=0.3, Cv2=0.3, E2=0.2, F2=0.2)), falsify=False)
    steeper = attrs.evolve(design.problem, plant=design.problem.plant.replace(hill=[2.5]))
    assert sf.verify(design).status == "certified"
    assert sf.verify(attrs.evolve(design, problem=steeper)).status == "unverified"
