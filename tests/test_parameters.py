"""Formulas in a plant's matrices, and the uncertainty `parameters` that gives their names ranges."""

import copy
import json
import math
import pickle
from fractions import Fraction

import attrs
import numpy as np
import pytest
from flint import arb, ctx, fmpq
from scipy.optimize import linprog

import surefilter as sf
from surefilter import lti
from surefilter._parts.plant import exact_matrices
from surefilter._parts.settings import with_settings
from surefilter.plugin import Unverified

SPRING = """
[plant]
kind = "lti.state_space"
A = "[0, 1; -k/m, -c/m]"
B = [[0, 0], ["1/m", 0]]
C = [1, 0]
D = [[0, 0.1]]
L = [[0, 1]]

[uncertainty]
kind = "parameters"
varying = true

[uncertainty.range]
m = [0.95, 1.05]
k = [3.8, 4.2]
c = 0.6
"""


@pytest.fixture
def spring(tmp_path):
    (tmp_path / "spring.toml").write_text(SPRING)
    return sf.load(tmp_path / "spring.toml")


def problem_with(formula, **ranges):
    """The formula is the one entry of L."""
    return sf.Problem(lti.StateSpace(A=-1, B=1, C=1, D=1, L=formula), sf.Parameters(range=ranges))


def control_points(problem):
    return [exact_matrices(vertex)["L"].item() for vertex in problem.vertices]


def test_the_nominal_plant_is_at_the_midpoint(spring):
    assert spring.plant.A == pytest.approx(np.array([[0, 1], [-4, -0.6]]))
    assert spring.plant.B == pytest.approx(np.array([[0, 0], [1, 0]]))


def test_multi_affine_formulas_give_exactly_the_corners(spring):
    corners = {(-Fraction(k) / Fraction(m), -Fraction(0.6) / Fraction(m)) for k in (3.8, 4.2) for m in (0.95, 1.05)}
    assert {tuple(exact_matrices(vertex)["A"][1]) for vertex in spring.vertices} == corners


def test_literals_and_constant_calls_are_floats_and_the_rest_is_exact():
    assert control_points(problem_with("a * 0.1 / 3", a=[0, 1])) == [0, Fraction(0.1) / 3]
    assert control_points(problem_with("a * sqrt(b) + pi", a=[0, 1], b=2)) == [
        Fraction(math.pi),
        Fraction(math.pi) + Fraction(math.sqrt(2)),
    ]
    assert control_points(problem_with("a^-2", a=3)) == [Fraction(1, 9)]


FORMULAS = [
    ("(a - 0.3)^2", {"a": [-1, 1]}),
    ("1 / (a^2 - a + 0.26)", {"a": [0, 1]}),  # whose divisor has a sign only on small cells
    ("a / (a + b) - b^-2", {"a": [0.1, 5], "b": [0.5, 2]}),
    ("exp(-0.5 / a)", {"a": [0.2, 4]}),
    ("sin(a) - sin(2 * a) + cos(a)", {"a": [-1, 2]}),
    ("tan(a)", {"a": [-1.4, 1.5]}),
    ("log(a) * sqrt(a + b)", {"a": [0.05, 3], "b": [1, 2]}),
    ("sqrt(1 + exp(a))", {"a": [-2, 1]}),
    ("1 / (2 + sin(a))", {"a": [0, 6]}),
]


@pytest.mark.parametrize(("formula", "ranges"), FORMULAS)
def test_the_control_points_enclose_the_formula_on_every_cell(formula, ranges):
    problem, rng = problem_with(formula, **ranges), np.random.default_rng(0)
    parameters, d = problem.uncertainty, len(ranges)
    values = parameters.matrices(problem.plant, rng.random((500, d)))["L"]
    assert min(control_points(problem)) <= values.min() < values.max() <= max(control_points(problem))
    for start in rng.integers(64, size=(10, d)):
        _, plants = parameters.cell(problem.plant, [(Fraction(i, 64), Fraction(i + 1, 64)) for i in start.tolist()])
        values = parameters.matrices(problem.plant, (start + rng.random((50, d))) / 64)["L"]
        assert min(G.L.item() for G in plants) <= values.min() < values.max() <= max(G.L.item() for G in plants)


@pytest.mark.parametrize("function", ["sin", "cos", "tan", "exp", "log", "sqrt"])
@pytest.mark.parametrize("width", [0.5, 1e-3, 1e-12])
def test_a_remainder_covers_the_function_and_the_rounding_of_its_coefficients(function, width):
    low, high = 0.7, 0.7 + width
    problem = problem_with(f"{function}(a)", a=[low, high])
    q, plants = problem.uncertainty.cell(problem.plant, [(Fraction(0), Fraction(1))])
    numerators = q * np.reshape([G.L.item() for G in plants], q.shape)
    for t in (Fraction(i, 8) for i in range(9)):
        basis = np.array([t**a * (1 - t) ** (len(q) - 1 - a) for a in range(len(q))])
        x, below, above = Fraction(low) + t * (Fraction(high) - Fraction(low)), *(basis @ numerators / (basis @ q))
        with ctx.workprec(300):
            x, below, above = (arb(fmpq(number.numerator, number.denominator)) for number in (x, below, above))
            assert below < getattr(x, function)() < above


def test_a_call_over_a_wide_range_is_enclosed_closely():
    assert np.abs(control_points(problem_with("cos(a)", a=[-3.2, 3.2]))).max() < 1.05


def test_formulas_go_with_covariances():
    plant = lti.StateSpace(A="-1/m", G="1/m", Q=4, R=1, C=1)
    design = sf.design(sf.Problem(plant, sf.Parameters(range={"m": [0.5, 2]}), lti.FullOrder(Af=-1, Bf=0, Cf=0)))
    assert design.lower_bounds["h2"] == pytest.approx(2)  # the variance is Q / (2 m)
    assert design.bounds["h2"] == pytest.approx(2.004)


def test_only_the_same_call_shares_a_remainder():
    def axes(formula):
        problem = problem_with(formula, a=[0, 1])
        return problem.uncertainty.cell(problem.plant, [(Fraction(0), Fraction(1))])[0].ndim

    assert [axes(f) for f in ("sin(a) + sin( a )", "sin(a) + cos(a)", "sin(a) + sin(2*a)")] == [2, 3, 3]


def test_the_hull_holds_the_entries_together():
    plant = lti.StateSpace(A=-1, B=1, C=1, D=1, L="[cos(a); sin(a) * b; b^2 / (1 + a)]")
    problem = sf.Problem(plant, sf.Parameters(range={"a": [0, 1], "b": [1, 2]}))
    hull = np.array([[1, *vertex.L.ravel()] for vertex in problem.vertices]).T
    for t in np.random.default_rng(0).random((10, 2)):
        member = problem.uncertainty.member(problem.plant, t).L.astype(float).ravel()
        assert linprog(np.zeros(hull.shape[1]), A_eq=hull, b_eq=[1, *member]).success


def test_a_point_outside_the_ranges_is_refused(spring):
    with pytest.raises(Unverified, match="outside"):
        spring.uncertainty.member(spring.plant, [0.5, 1.01])


def test_samples_come_from_the_formulas_and_not_from_the_hull():
    problem, rng = problem_with("[a; a^2]", a=[-1, 1]), np.random.default_rng(0)
    samples = np.array([problem.uncertainty.sample(problem.plant, rng).L.ravel() for _ in range(20)])
    assert samples[:, 1] == pytest.approx(samples[:, 0] ** 2)
    assert np.ptp(samples[:, 0]) > 1


@pytest.mark.parametrize(
    ("formula", "ranges", "key", "words"),
    [
        ("k^0.5", {"k": [1, 2]}, "L", "sqrt"),
        ("k^n", {"k": [1, 2], "n": 2}, "L", "whole number"),
        ("k^1000", {"k": [1, 2]}, "L", "at most 64"),
        ("abs(k)", {"k": [1, 2]}, "L", "calls abs"),
        ("[1; 2 k]", {"k": [1, 2]}, "L", "commas"),
        ("[1 -k]", {"k": [1, 2]}, "L", "commas"),
        ("[1, k; 2]", {"k": [1, 2]}, "L", "row 2"),
        ("[1,, k]", {"k": [1, 2]}, "L", "not a formula"),
        ("__import__('os')", {"k": [1, 2]}, "L", "character"),
        ("kk", {"k": [1, 2]}, "plant.L", "'kk'"),
        ("k", {"k": [1, 2], "m": 1}, "uncertainty.range.m", "no formula"),
        (1, {"k": [1, 2]}, "uncertainty.range.k", "no formula"),
        ("k", {"k": [2, 1]}, "range.k", "low end"),
        ("k", {"k": [1, 2, 3]}, "range.k", "not a range"),
        ("k", {"k": [1, math.inf]}, "range.k", "finite"),
        ("k", {}, "range", "for each name"),
        ("k", {f"k{i}": [0, 1] for i in range(13)}, "range", "limit is 12"),
        ("1/k", {"k": [-1, 2]}, "plant.L", "divisor may be zero near k ="),
        ("k/k", {"k": [-1, 1]}, "plant.L", "divisor"),
        ("1/k", {"k": 0}, "plant.L", "divisor"),
        ("log(k)", {"k": [0, 1]}, "plant.L", "log"),
        ("sqrt(k)", {"k": [-1, 2]}, "plant.L", "sqrt"),
        ("k * sqrt(-1)", {"k": [1, 2]}, "plant.L", "sqrt"),
        ("tan(k)", {"k": [1, 2]}, "plant.L", "tan"),
        ("exp(k)", {"k": [1, 1e4]}, "plant.L", "exp"),
        ("k^64", {"k": [1, 1e10]}, "plant", "overflows"),
        ("(a * b * c)^40", {"a": [1, 2], "b": [1, 2], "c": [1, 2]}, "plant", "control points"),
        ("((k^64)^64)^64", {"k": 1.1}, "plant", "too long"),
    ],
)
def test_bad_input_names_its_key(formula, ranges, key, words):
    with pytest.raises(sf.InputError, match=words) as caught:
        problem_with(formula, **ranges)
    assert caught.value.key == key


def test_formulas_need_parameters_and_belong_to_the_plant():
    plant = lti.StateSpace(A="-k", B=1, C=1)
    for uncertainty in None, sf.Polytope(vertex=[{"A": -1}, {"A": -2}]):
        with pytest.raises(sf.InputError, match="parameters"):
            sf.Problem(plant, uncertainty)
    with pytest.raises(sf.InputError, match="not a number"):
        sf.Problem(plant.replace(A=-1), sf.Polytope(vertex=[{"A": "-k"}]))
    with pytest.raises(sf.InputError, match="only numbers"):
        lti.StateSpace(A=-1, C=1, Q="q", R=1)


def test_copies_keep_the_formulas(spring):
    for plant in copy.copy(spring.plant), copy.deepcopy(spring.plant), spring.plant.replace(C=[1, 0]):
        assert attrs.evolve(spring, plant=plant) == spring
    assert pickle.loads(pickle.dumps(spring)) == spring
    wider = attrs.evolve(spring, uncertainty=sf.Parameters(range={"k": [3, 7], "m": 2, "c": 1}))
    assert wider.plant.A.tolist() == [[0, 1], [-2.5, -0.5]]


def test_a_design_file_keeps_the_formulas_and_is_proved_for_them(spring, tmp_path):
    design, path = sf.design(spring), tmp_path / "design.json"
    assert design.bounds["h2"] == pytest.approx(0.587861, rel=0.005)
    assert " at m = " in design.worst_cases["h2"].description
    document = json.loads(design.to_json())
    assert document["problem"]["plant"]["A"] == [[0, 1], ["-k/m", "-c/m"]]
    path.write_text(json.dumps(document, sort_keys=True))
    assert sf.verify(path).status == "certified"
    assert sf.verify(path).problem == spring
    document["problem"]["uncertainty"]["range"]["k"] = [3, 5]
    path.write_text(json.dumps(document))
    assert sf.verify(path).status == "unverified"


@pytest.mark.slow
def test_a_sweep_sets_a_constant_or_an_end_of_a_range(spring):
    assert with_settings(spring, {"uncertainty.range.k[2]": 5}).uncertainty.range["k"] == (3.8, 5)
    assert with_settings(spring, {"uncertainty.range.c": [0.5, 0.7]}).uncertainty.names == ("c", "k", "m")
    assert with_settings(spring, {"uncertainty.range.c": 0.8}).plant.A[1, 1] == pytest.approx(-0.8)
    problem = problem_with("k", k=[1, 2])
    rows = sf.sweep(
        attrs.evolve(problem, plant=problem.plant.replace(D=0.1)), {"uncertainty.range.k[2]": [0, 2, 3]}
    ).rows
    assert [row["status"] for row in rows] == ["invalid", "certified", "certified"]
    assert rows[1]["h2"] < rows[2]["h2"]
