"""The box in pieces: they cover it, they hold the formulas, and the checker cuts it again."""

from itertools import product

import attrs
import numpy as np
import pytest
from scipy.optimize import minimize

import surefilter as sf
from surefilter.plugin import Expression
from surefilter_globlin_h2hinf import Hinf, Interpolated, Linear, Nonlinear
from surefilter_globlin_h2hinf._pieces import parts, variables_to_cut

ZERO = Linear(Af=-1, Bf=0, Cf=0)


def cancelling():
    """The slope of f lies between -0.5 and -0.26. With its two terms apart, it reaches 0.21."""
    return Nonlinear(f="-0.5*x1 + 3*sin(x1) - 3*tanh(x1)", g=1, q="x1", G=1, box=[-1, 1], tau_max=0)


def test_the_parts_leave_no_gap_and_meet_at_zero():
    rng = np.random.default_rng(0)
    for _ in range(300):
        lo, hi, count = -(10 ** rng.uniform(-9, 9)), 10 ** rng.uniform(-9, 9), int(rng.integers(2, 257))
        starts, ends = zip(*parts(lo, hi, count), strict=True)
        assert (starts[0], ends[-1], len(ends)) == (lo, hi, count)
        assert starts[1:] == ends[:-1]
        assert 0 in ends
        assert (np.diff([lo, *ends]) > 0).all()


@pytest.mark.parametrize(("most", "names"), [(1, []), (3, ["xd1"]), (4, ["xd1", "x1"]), (256, ["xd1", "x1", "x2"])])
def test_the_bounded_variables_that_most_parameters_share_are_cut(most, names):
    box = {"x1": (-1, 1), "x2": (-1, 1), "x3": (-1, np.inf), "xd1": (-1, 1), "xd2": (-1, 1)}
    terms = ["x2*xd1", "x1*xd1", "xd1*x3", "x1*x3", "x2*xd2"]
    assert variables_to_cut(box, [Expression.parse(term) for term in terms], most) == names


@pytest.mark.parametrize(
    "term",
    [
        "x1**3",
        "x1*x2",
        "pi*sin(3*x1)*x2",
        "max(x1, x2**2)",
        "(exp(x1 - x2) - 1)",
        "x1/(2 + x2)",
        "abs(x1 - 0.4) - 0.4",
        "sqrt(x1**2 + x2**2)",  # its slopes near the origin need the rules of the whole box
        "x1**2/(1 + x1**2 + x3**2)",
    ],
)
def test_each_piece_holds_the_formulas_by_slopes_about_the_origin(term):
    box = [[-0.5, 1.5], [-1, 0.7], [-np.inf, np.inf]]
    keys = {"f": [term, "x1**2 + x1**5", "x2**3 + x2**4"], "g": ["cos(x1 + x2)", 0, 0], "q": "x1", "G": np.eye(3)}
    plant, rng = sf.Problem(Nonlinear(**keys, box=box, tau_max=0)).plant, np.random.default_rng(0)
    boxes = list(product(parts(*box[0], 3), parts(*box[1], 3)))
    for (first, second), piece in zip(boxes, plant.pieces(9), strict=True):
        x = np.array([rng.uniform(*first, 200), rng.uniform(*second, 200), rng.standard_cauchy(200)])
        v = rng.standard_normal(200)
        at, z = {"x1": x[0], "x2": x[1], "x3": x[2]}, np.vstack([x, x, v])
        true = plant.f[0](**at) + plant.g[0][0](**at) * v
        (centre,) = piece.vertices
        allowed = sum(abs(float(channel.E[0, 0])) * np.abs(z[channel.columns][0]) for channel in piece.channels)
        assert (np.abs(true - centre[0].astype(float) @ z) <= allowed + 1e-12).all()


@pytest.mark.slow
def test_the_witness_dissipates_on_the_plant_as_it_is_printed():
    """Plant (47) and Ito's formula are written out here, and an optimiser looks for a point that breaks the claim."""
    design = sf.design("globlin_h2hinf/plant47_default", falsify=False)
    P, Q, found, gamma = design.witness["P"], design.witness["Q"], design.filter, design.bounds["hinf"]
    assert "pieces" in design.witness

    def margin(point):
        x, xh, xd, v = point[:2], point[2:4], point[4:6], point[6]
        x1, x2 = x
        f = np.array([-4 * x1 - 2 * x1**3 + 5 * x2 - 0.5 * np.cos(x1) * v, -4 * x1 - 10 * x2 - np.sin(x1) * v])
        q = 9 * x1 - x1**2 - 9 * x2 + 0.1 * xd.sum() + 12 * x1 * v
        drift = np.r_[f + 0.1 * xd, found.Af @ xh + found.Bf[:, 0] * q]
        noise = 0.1 * np.r_[x1**2 + xd[0], x2 + xd[1], found.Bf[:, 0] * (x1**2 + x2 + xd.sum())]
        LV = 2 * point[:4] @ P @ drift + noise @ P @ noise + x @ Q @ x - (1 - 0.3679) * xd @ Q @ xd
        e = x - found.Cf @ xh
        return ((gamma * v) ** 2 - e @ e - LV) / (point[:6] @ point[:6] + (gamma * v) ** 2)

    walled, free = (-0.5, 1.5), (None, None)
    starts = np.random.default_rng(0).uniform(*walled, (20, 7)) * [1, 1, 1, 1, 1, 1, 10]
    least = min(minimize(margin, start, bounds=[walled, free, free, free, walled, free, free]).fun for start in starts)
    assert 0 < least < 0.01


@pytest.mark.slow
def test_pieces_certify_a_plant_whose_whole_box_has_an_unstable_vertex():
    whole = sf.design(sf.Problem(cancelling(), None, ZERO, Hinf(pieces=1)))
    assert whole.status == "infeasible"
    assert "A0 + A1 has the mode 0.21" in whole.reason

    design = sf.design(sf.Problem(cancelling(), None, ZERO), falsify=False)
    true_gain = 1 / (0.5 - 3 * (np.sin(1) - np.tanh(1)))
    assert true_gain <= design.bounds["hinf"] <= 1.5 * true_gain
    assert 0 < sf.simulate(design, paths=1).observed["hinf"] <= true_gain


def test_the_checker_cuts_the_box_as_the_file_says():
    design = sf.design(sf.Problem(cancelling(), None, ZERO, Hinf(pieces=16)), falsify=False)
    assert sf.verify(design).status == "certified"
    wider = attrs.evolve(design.problem, plant=design.problem.plant.replace(box=[-1, 1.5]))
    assert sf.verify(attrs.evolve(design, problem=wider)).status == "unverified"
    unflagged = {name: value for name, value in design.witness.items() if name != "pieces"}
    assert sf.verify(attrs.evolve(design, witness=unflagged)).status == "unverified"


def test_if_the_pieces_fail_too_the_whole_box_says_why():
    design = sf.design(sf.Problem(cancelling().replace(f="3*sin(x1) - 3*tanh(x1)")))
    assert design.status == "infeasible"
    assert "a vertex built from the formulas" in design.reason


def test_the_interpolated_filter_keeps_the_whole_box():
    plant = cancelling().replace(f="-2*x1 + sin(x1) - tanh(x1)")
    design = sf.design(sf.Problem(plant, None, Interpolated(points=0, L=[[[0]]])), falsify=False)
    assert design.status == "certified"
    assert "pieces" not in design.witness
