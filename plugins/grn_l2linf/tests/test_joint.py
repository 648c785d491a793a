"""One filter on both sensors."""

import re
from pathlib import Path

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter_grn_l2linf import FullOrder, Joint, Krasovskii, Sector

PAGE = Path(__file__).parents[3] / "docs" / "families" / "grn_l2linf.md"
REPORTED = Sector(A1=1, A2=1, B=-0.5, D=1, Av1=[[1, 0]], C2=1, Cv2=[[0, 0.01]], Hm=1, l_upper=1, tau1=0, tau2=0)


def bound(problem):
    return sf.design(problem, falsify=False).bounds["energy_to_peak"]


def test_it_estimates_mRNA_from_the_protein_and_is_suggested_for_that():
    halves, joint = sf.design(sf.Problem(REPORTED)), sf.design(sf.Problem(REPORTED, None, Joint()))
    assert isinstance(halves.filter, FullOrder)
    assert not isinstance(joint.filter, FullOrder)
    assert halves.bounds["energy_to_peak"] == pytest.approx(0.7071, rel=1e-3)
    assert all("grn_l2linf.joint" in warning for warning in halves.warnings)
    assert len(halves.warnings) == 2
    assert 0.35 < joint.lower_bounds["energy_to_peak"] < joint.bounds["energy_to_peak"] < 0.357
    assert not joint.warnings


def test_without_regulation_it_has_the_error_of_the_kalman_filter():
    from scipy.linalg import solve_continuous_are

    A = np.array([[-0.2, 0], [0.32, -0.01]])
    covariance = solve_continuous_are(A.T, [[0], [1]], np.diag([100, 0]), 4)
    assert bound("grn_l2linf/reporter") == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "certified", "attained"), [("repressilator", 0.31555, 0.22), ("autorepressor_r3", 0.38758, 0.28)]
)
def test_the_examples_gain_by_it(name, certified, attained):
    design = sf.design(attrs.evolve(sf.load(f"grn_l2linf/{name}"), filter=Joint()))
    assert attained <= design.lower_bounds["energy_to_peak"] < design.bounds["energy_to_peak"] <= certified * 1.001


def test_two_halves_written_as_one_filter_have_the_same_bound():
    plant = REPORTED.replace(C1=[[1], [2]], Cv1=[[0, 0.3], [0.1, 0]], E1=0.3, Hp=2, tau1=0.2)
    halves = FullOrder(Af=-2, Bf=[[0.5, 0.2]], Hmf=1, Cf=-3, Df=2, Hpf=1.5)
    joint = Joint(Af=[[-2, 0], [0, -3]], Bf=[[0.5, 0.2, 0], [0, 0, 2]], Hf=[[1, 0], [0, 1.5]])
    assert bound(sf.Problem(plant, None, joint)) == bound(sf.Problem(plant, None, halves))


@pytest.mark.parametrize(
    ("matrices", "method", "message"),
    [
        ({}, "paper", "certificate.method: the paper's method has no joint filter"),
        ({"Af": -np.eye(2)}, None, "Bf: this matrix is missing"),
        ({"Af": -np.eye(2), "Bf": np.eye(2), "Hf": [[1, 0]]}, None, "filter.Bf: .* Give it 1: one for each row of C1"),
        (
            {"Af": -np.eye(2), "Bf": [[1], [1]], "Hf": np.eye(2)},
            None,
            "filter.Hf: .* Give it 1: one for each row of Hm",
        ),
        ({"Af": -np.eye(4), "Bf": np.ones((4, 1)), "Hf": np.ones((1, 4))}, None, "Af"),
    ],
)
def test_refusals(matrices, method, message):
    with pytest.raises(sf.InputError, match=message):
        sf.Problem(REPORTED, None, Joint(**matrices), Krasovskii(method=method))


@pytest.mark.skipif(not PAGE.exists(), reason="the docs are not at hand")
def test_the_file_on_the_page_gives_the_figures_on_the_page_and_follows_the_mRNA(tmp_path):
    page = PAGE.read_text(encoding="utf-8")
    (tmp_path / "gene.toml").write_text(re.search(r"```toml gene.toml\n(.*?)```", page, re.DOTALL)[1])
    design = sf.design(tmp_path / "gene.toml")
    printed = map(float, re.search(r"energy_to_peak +(\S+) +(\S+) +(\S+)\n", page).groups())
    found = [each["energy_to_peak"] for each in (design.bounds, design.lower_bounds, design.baseline.bounds)]
    assert list(printed) == pytest.approx(found, rel=2e-3)

    truth = sf.simulate(design, paths=1, horizon=100, step=0.05, disturbance=["0.5 * exp(-((t - 40) / 20)^2)", "0"])
    t, y, mRNA = truth.signals["t"], truth.signals["y"][..., 0], truth.signals["z"][..., 0]
    assert abs(design.run(y, t).z - mRNA).max() < 0.8 * abs(mRNA - 3).max()
