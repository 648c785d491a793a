"""The vertices and channels hold the formulas, and the paper's residual bounds hold on the whole box."""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from scipy.optimize import linprog

import surefilter as sf
from surefilter_globlin_h2hinf import Hinf, Nonlinear

BOX = [[-0.5, 1.5], [-2, 1]]
FORMULAS = [
    "x1**3 - 2*x1**2",
    "x1*x2 - x2*x1/2",
    "(x1 + 1)**3 - 1",
    "(x1 + 1)**11/1000 - 1/1000",
    "x1**12",
    "(1 - x1**2)*x2",
    "x2*cos(xd1)",
    "(2 + x1)*(3 + x2) - 6",
    "sin(3*x1 - xd2)",
    "sin(x1 + 0.7) - sin(0.7)",
    "cos(x2) - 1",
    "tan(x1/2)",
    "tanh(4*x2)",
    "atan(5*x1 - xd2)",
    "exp(x1*x2) - 1",
    "log(1 + x1)",
    "sqrt(2 + x1) - sqrt(2)",
    "x1*sqrt(x1**2 + x2**2)",
    "abs(x1)**1.5 + x2*abs(x2)**0.5",
    "(1 + x1)**-2 - 1 + (1 + x1)**(1/3) - 1",
    "2**x2 - 1",
    "abs(x1 - 0.3) - 0.3",
    "max(x1, x2) + min(max(xd1, -0.2), 0.4)",
    "1/(3 + x2) - 1/3",
    "x1/(pi*(1 + x2**2))",
    "-(x1 + x1**2)*sqrt(3)",
    "x1**2 + x1**3 + sin(x1) + x2**2 + x2**3 + sin(x2) + xd1*xd2 + tanh(xd1) + xd2**3",
]


def plant_with(formula, box=BOX, g="1"):
    plant = Nonlinear(f=[formula, "-x2"], g=[[g], ["0"]], q=[f"x1 - 2*({formula})"], G=np.eye(2), box=box, tau_max=1)
    return sf.Problem(plant).plant


def true_rows(plant, z):
    at, rows = plant.named(z[:2], z[2:4]), np.zeros(plant.shape[0])
    for entry in plant.entries:
        rows[entry.row] += entry.formula(**at) * (1 if entry.column is None else z[entry.column])
    return rows


@pytest.mark.parametrize("formula", FORMULAS)
def test_every_value_is_a_mixture_of_the_vertices_plus_the_channels(formula):
    plant, rng = plant_with(formula, g=f"1 + {formula}"), np.random.default_rng(0)
    lo, hi = np.transpose([*BOX, *BOX, [-1, 1]])
    channels, count = plant.enclosure.channels, len(plant.corners)
    for share in [*rng.random((8, 5)), *rng.integers(0, 2, (6, 5))]:
        z = lo + share * (hi - lo)
        reach = np.column_stack([*(plant.corners @ z), *(c.E.astype(float) @ z[c.columns] for c in channels)])
        found = linprog(
            np.zeros(reach.shape[1]),
            A_eq=np.vstack([reach, np.arange(reach.shape[1]) < count]),
            b_eq=[*true_rows(plant, z), 1],
            bounds=[(0, 1)] * count + [(-1, 1)] * len(channels),
        )
        assert found.success, z


@pytest.mark.parametrize(
    ("formula", "box", "slopes"),
    [
        ("-2*x1**3", [-0.5, 1.5], (-4.5, 0)),
        ("sin(x1)", [-0.5, 1.5], (math.sin(1.5) / 1.5, 1)),
        ("sin(x1)", [-np.inf, np.inf], (-0.21723, 1)),
        ("tanh(x1)", [-np.inf, np.inf], (0, 1)),
        ("min(max(x1, -1), 1)", [-4, 2], (0.25, 1)),
        ("x1/(1 + x1**2)", [-1, np.inf], (0, 1)),
        ("exp(x1) - 1", [-np.inf, 1], (0, math.e - 1)),
    ],
)
def test_slopes_are_tight(formula, box, slopes):
    found = plant_with(formula, [box, [-np.inf, np.inf]]).corners[:, 0, 0]
    assert slopes[0] - 0.02 <= found.min() <= slopes[0]
    assert slopes[1] <= found.max() <= slopes[1] + 0.02


def test_a_product_takes_the_rule_that_is_finite():
    for formula in ("x1*x2", "x2*x1"):
        corners = plant_with(formula, [[-1, 2], [-np.inf, np.inf]]).corners
        assert corners[:, 0, :2].tolist() == [[0, -1], [0, 2]]


def test_rational_constants_are_exact():
    enclosure = plant_with("-x1/3 + (2/7)**2*x2").enclosure
    assert not enclosure.channels
    assert [M[0, :2].tolist() for M in enclosure.vertices] == [[Fraction(-1, 3), Fraction(4, 49)]]


def test_an_irrational_constant_is_enclosed():
    enclosure = plant_with("-pi*x1").enclosure
    (M,), radius = enclosure.vertices, sum(abs(channel.E[0, 0]) for channel in enclosure.channels)
    with ctx.workprec(200):
        lo, hi = (arb(end.numerator) / end.denominator for end in (M[0, 0] - radius, M[0, 0] + radius))
        assert lo < -arb.pi() < hi
    assert radius < 1e-15


def test_an_irrational_constant_costs_nothing():
    def bound(a, b):
        plant = Nonlinear(f=f"-{a}*x1 - {b}*x1**3", g=[[b, 0]], q=f"{a}*x1", k=[[0, 1]], G=1, box=[-1, 1], tau_max=1)
        return sf.design(sf.Problem(plant), falsify=False).bounds["hinf"]

    assert bound("pi", "sqrt(2)") == pytest.approx(bound(math.pi, math.sqrt(2)), rel=1e-3)


def test_plant_47_has_five_parameters():
    enclosure = sf.load("globlin_h2hinf/plant47_default").plant.enclosure
    assert (len(enclosure.vertices), len(enclosure.channels)) == (32, 0)


def test_many_parameters_become_channels():
    enclosure = plant_with(FORMULAS[-1]).enclosure
    assert (len(enclosure.vertices), len(enclosure.channels)) == (1, 9)


def test_channels_lose_little_on_plant_47():
    plant = sf.load("globlin_h2hinf/plant47_additive").plant.replace(vertex_parameters=0)
    whole_box = sf.Problem(plant, certificate=Hinf(pieces=1))
    assert sf.design(whole_box, falsify=False).bounds["hinf"] == pytest.approx(0.1107, rel=0.003)


def test_the_residual_bounds_are_valid_and_tight_where_the_printed_ones_are_neither():
    problem = sf.load("globlin_h2hinf/paper/plant47_paper")
    plant, points = problem.plant, problem.filter.points
    x1 = np.linspace(-0.5, 1.5, 4000)[1:-1]
    a = 1 / (x1[:, None] - points[:, 0]) ** 2
    gaps = -np.tensordot(a / a.sum(axis=1, keepdims=True), plant.matrices_at(points), 1)
    gaps[:, [0, 2, 3, 5], 0] += np.transpose([-4 - 2 * x1**2, 9 - x1, 0.1 * x1, 0.1 * x1])
    gaps[:, :3, 4] += np.transpose([-0.5 * np.cos(x1), -np.sin(x1), 12 * x1])
    sampled = {
        "e1": np.max(gaps[:, 0, 0] ** 2),
        "e2": np.max(gaps[:, 3, 0] ** 2),
        "e3": np.max(gaps[:, 2, 0] ** 2),
        "e4": np.max(gaps[:, 5, 0] ** 2),
        "alpha": np.max(np.sum(gaps[:, :3, 4] ** 2, axis=1)),
    }
    printed = sf.load("globlin_h2hinf/paper/design1_paper").uncertainty.squares()
    for name, square in plant.squared_residuals(points).items():
        assert 10 * printed[name] < sampled[name] <= square <= 1.01 * sampled[name]


def test_the_jacobians_are_the_printed_vertices():
    problem, printed = (
        sf.load("globlin_h2hinf/paper/plant47_paper"),
        sf.load("globlin_h2hinf/paper/design1_paper").plant,
    )
    np.testing.assert_allclose(problem.plant.matrices_at(problem.filter.points), printed.corners, atol=1e-4)
