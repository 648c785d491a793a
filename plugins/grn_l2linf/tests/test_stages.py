"""The two stages and the Hill terms: what they gain, what they must refuse, and a simulation that shares no code."""

from functools import partial

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter.plugin import Solver, Unverified
from surefilter_grn_l2linf import Hill, Joint, Krasovskii, Sector
from surefilter_grn_l2linf._inequalities import analysis

SHARED = {
    "A1": 1, "A2": 0.8, "B": -3, "D": 0.8, "Av1": [[1, 0]], "E1": 0.2, "F1": 0.2, "Fv1": [[0.1, 0]],
    "C2": 1, "Cv2": [[0, 0.2]], "F2": 0.1, "Hm": 1, "tau1": 0.1, "tau2": 0.05,
}  # fmt: skip
GENE = Hill(**SHARED, B0=3.2, hill=3, threshold=1)


@pytest.fixture(scope="module")
def design():
    return sf.design(sf.Problem(GENE, None, Joint()), falsify=False)


def with_filter(design):
    return attrs.evolve(design.problem, filter=design.filter)


def proved(problem, alpha, **options):
    return Solver().certify(problem, partial(analysis, alpha=alpha, **options), lambda *_: {"alpha": alpha})


def test_each_step_lowers_the_bound(design):
    problem, alpha = with_filter(design), design.witness["alpha"].item()
    plain, staged, both = (
        proved(problem, rate, hill_terms=hill_terms).bounds["energy_to_peak"]
        for rate, hill_terms in ((0, False), (alpha, False), (alpha, True))
    )
    assert both < 0.9 * staged < 0.85 * plain


def test_a_negative_alpha_is_refused_although_its_inequalities_hold(design):
    """With it, the error's functional could grow without end."""
    with pytest.raises(Unverified, match="'alpha' of the witness is negative"):
        proved(with_filter(design), -0.01)


@pytest.mark.parametrize("left_out", ["alpha", "Gam"])
def test_a_witness_is_no_proof_without_the_terms_that_it_leans_on(design, left_out):
    witness = {name: M for name, M in design.witness.items() if name != left_out}
    assert sf.verify(attrs.evolve(design, witness=witness)).status == "unverified"


def test_the_networks_own_stage_is_checked(design):
    """A larger Y0 only helps the error's inequality."""
    witness = {**design.witness, "network.Y0": 2 * design.witness["network.Y0"]}
    assert sf.verify(attrs.evolve(design, witness=witness)).status == "unverified"


def test_a_sector_never_gets_the_hill_terms(design):
    problem = attrs.evolve(design.problem, plant=Sector(**SHARED, l_upper=GENE.sector()[1]))
    assert sf.verify(attrs.evolve(design, problem=problem)).status == "unverified"
    assert "Gam" not in sf.design(problem, falsify=False).witness


def test_the_chord_is_not_taken_for_the_largest_slope(design):
    class Chorded(Hill):
        def largest_slopes(self):
            return self.sector()[1]

    keys = attrs.asdict(GENE, filter=lambda field, _: field.init)
    false = sf.design(sf.Problem(Chorded(**keys), None, Joint()), falsify=False)
    assert false.bounds["energy_to_peak"] < design.bounds["energy_to_peak"]
    assert sf.verify(attrs.evolve(false, problem=design.problem)).status == "unverified"


@pytest.mark.parametrize("H", [1, 1.0001, 1.5, 2, 5, 50])
def test_the_largest_slope_holds_every_slope_and_little_more(H):
    p = np.concatenate([np.geomspace(1e-7, 1, 10_000), np.linspace(1.0001, 9, 100_000)])
    steepest = (np.diff(p**H / (3.0**H + p**H)) / np.diff(p)).max()
    (K,) = GENE.replace(hill=H, threshold=3).largest_slopes()
    assert steepest <= K <= steepest * (1 + 1e-3)


def test_a_steep_curve_without_delay_is_certified():
    """Its sector alone allows no certificate."""
    keys = {"A1": 0.03, "A2": 0.03, "B": -1, "D": 1, "Av1": [[0.2, 0]], "C2": 1, "Cv2": [[0, 5]], "Hm": 1}
    hes1 = Hill(**keys, B0=1, hill=5, threshold=100, tau1=0, tau2=0)
    assert sf.design(sf.Problem(hes1)).bounds["energy_to_peak"] <= 0.817
    assert sf.design(sf.Problem(hes1, None, Joint())).bounds["energy_to_peak"] <= 0.543


def test_the_papers_method_has_neither_term():
    plant = GENE.replace(B=-0.5, tau1_rate=0, tau2_rate=0)
    witness = sf.design(sf.Problem(plant, certificate=Krasovskii(method="paper")), falsify=False).witness
    assert witness and not {"alpha", "Gam"} & set(witness)


def shares_of_the_energy(design, size, paths=400, step=0.0025, end=3.0):
    """E|error|^2 / gamma^2 and E x' Y0 x at each time, as shares of the energy so far.

    GENE runs in concentrations, with jumping delays. The input rises towards the end, and follows the mRNA's noise.
    """
    rng, F, Y0 = np.random.default_rng(0), design.filter, design.witness["network.Y0"]
    rest = GENE.equilibrium()[:, None]
    past, xf, energy, shares = [np.tile(rest, paths)] * 41, np.zeros((2, paths)), 0, []
    for t in np.arange(0, end, step):
        (m, p), (xm, xp) = past[-1], past[-1] - rest
        late_p, late_m = past[-41 if t % 2 < 1.5 else -1][1], past[-21 if t % 1 > 0.3 else -1][0]
        u1 = size * np.exp(2 * (t - end)) + 0.1 * xm
        u2 = -0.3 * u1
        dw1, dw2 = np.sqrt(step) * rng.standard_normal((2, paths))
        repression = np.maximum(late_p, 0) ** 3 / (1 + np.maximum(late_p, 0) ** 3)
        dm = (3.2 - 3 * repression - m + u1) * step + 0.2 * xm * dw1
        dp = 0.8 * (late_m - p) * step + (0.2 * xp + 0.1 * u1) * dw2
        dy = (xp + 0.2 * u2) * step + 0.1 * xp * dw2
        xf = xf + F.Af @ xf * step + F.Bf * dy
        past = [*past[1:], np.array([m + dm, p + dp])]
        energy += np.mean(u1**2 + u2**2) * step
        x = past[-1] - rest
        error = np.mean((x[0] - F.Hf @ xf) ** 2) / design.bounds["energy_to_peak"] ** 2
        shares.append([error / energy, np.mean((x * (Y0 @ x)).sum(axis=0)) / energy])
    return np.transpose(shares)


@pytest.mark.parametrize("size", [0.01, 3, -3, -100])
def test_both_stages_hold_in_a_simulation_of_the_true_curve(design, size):
    error, stored = shares_of_the_energy(design, size)
    assert 0.3 < error[-1] <= error.max() < 1
    assert 0.3 < stored[-1] <= stored.max() < 1


def test_a_stiff_network_is_not_left_at_a_solvers_false_optimum():
    """The first solve ends at over 1,000 times the true gain, with a dual objective that calls it optimal.

    Later ones end between 1 and 20 times, as rounding has it.
    """
    rate, drive, D, Hm, Hp = 4e-6, 0.5, -0.35, 0.1, 0.9
    plant = Sector(
        A1=rate, A2=1, B=-0.04 * rate, D=D, Av1=[[drive, 0, 0]], Hm=Hm, Hp=Hp, l_upper=1,
        C1=1.5, Cv1=[[0, 1e-3, 0]], C2=-0.5, Cv2=[[0, 0, 1e-3]],
        tau1=0.5, tau2=0.5, tau1_rate=0, tau2_rate=0,
    )  # fmt: skip
    problem = sf.Problem(plant, None, Joint())
    problem = attrs.evolve(problem, filter=problem.filter.zero(problem))
    gain = np.hypot(Hm, Hp * D) * drive / np.sqrt(2 * rate)  # the protein follows its slow mRNA
    assert 0.99 * gain < Solver().certify(problem, analysis).bounds["energy_to_peak"] < 100 * gain
