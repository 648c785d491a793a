"""The proof by cells: what it accepts, what it must refuse, and the search for its witness."""

from fractions import Fraction

import attrs
import numpy as np
import pytest
from flint import fmpq
from scipy import linalg
from scipy.spatial import ConvexHull

import surefilter as sf
from surefilter import lti
from surefilter._numerics.deadline import time_limited
from surefilter._parts.proof import check
from surefilter.lti import _cells_search, _polynomials
from surefilter.lti._cells_search import prove_by_cells
from surefilter.lti._doubling import Systems
from surefilter.lti._falsifier import worst_case
from surefilter.lti._polynomials import Polynomial
from surefilter.lti._triangulation import triangulation
from surefilter.plugin import Infeasible, Solver, Unverified, round_up

MEASURES = {"h2": lti.H2, "hinf": lti.Hinf, "energy_to_peak": lti.EnergyToPeak}
FILTER = lti.FullOrder(Af=[[-3, 1], [-8, -0.4]], Bf=[[3], [4]], Cf=[[0, 1]])


def mode(measure="h2", **keys):
    plant = lti.StateSpace(A="[0, 1; -w^2, -0.2*w]", B=[[0, 0], [1, 0]], C=[1, 0], D=[[0, 0.1]], L=[[0, 1]])
    return sf.Problem(plant, sf.Parameters(range={"w": [0.7, 3]}, **keys), FILTER, MEASURES[measure]())


def square():
    plant = lti.StateSpace(A=[[0, 1], [-4, -0.4]], B=[[0, 0], [1, 0]], C=[1, 0], D=[[0, 0.1]], L=[[0, 1]])
    corners = [{"A": [[0, 1], [-k, -c]]} for k in (3, 5) for c in (0.3, 0.5)]
    return sf.Problem(plant, sf.Polytope(vertex=corners), FILTER)


def scalar(L="a", measure="h2", dt=1, A=0, **keys):
    """z = L w one step later, and the estimate is zero. So the norm is the largest |L|."""
    ranges = keys.pop("ranges", {"a": [0, 1]})
    plant = lti.StateSpace(A=A, B=1, C=1, D=1, L=L, dt=dt)
    zero = lti.FullOrder(Af=0 if dt else -1, Bf=0, Cf=0, Df=keys.pop("Df", 0))
    return sf.Problem(plant, sf.Parameters(range=ranges, **keys), zero, MEASURES[measure]())


def by_hand(level, splits, *storages):
    """A constant P = diag(storage, 1) on each leaf."""
    P = np.vstack([np.diag([storage, 1]) for storage in storages])
    return {"level": level, "splits": splits, "degrees": [[0]] * len(storages), "P_cells": P}


def refused(problem, witness, words, bound=None):
    with pytest.raises(Unverified, match=words):
        check(problem, {problem.certificate.measure: bound or np.ravel(witness["level"])[0]}, witness)


@pytest.fixture(scope="module")
def proofs():
    problems = {"h2": mode(), "hinf": mode("hinf"), "square": square()}
    return {name: prove_by_cells(problem, Solver()) for name, problem in problems.items()}


# The theorem


def test_a_tree_that_misses_a_cell_is_refused():
    check(scalar(), {"h2": 1.1}, by_hand(1.1, [1, 0, 0], 0.3, 1.1))
    # The lower half alone has the bound 0.6.
    check(scalar(ranges={"a": [0, 0.5]}), {"h2": 0.6}, by_hand(0.6, [0], 0.3))
    refused(scalar(), by_hand(0.6, [1, 0], 0.3), "ends before")
    refused(scalar(), by_hand(0.6, [1, 0, 0], 0.3), "2 cells")
    refused(scalar(), by_hand(0.6, [1, 0, 0], 0.3, 0.3), "does not hold")
    refused(scalar(), by_hand(1.1, [1, 0, 0], 1.1, 0.3), "does not hold")  # the lower half comes first


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"splits": [0, 0]}, "goes on"),
        ({"splits": [2, 0, 0]}, "there is none"),
        ({"splits": [0.5]}, "whole numbers"),
        ({"splits": [-1, 0, 0]}, "whole numbers"),
        ({"splits": [1] * 33 + [0] * 34}, "over 32 times"),
        ({"degrees": [[1]]}, "needs 2 coefficients"),
        ({"degrees": [[0, 0]]}, "1 columns"),
        ({"degrees": [[10**6] * 4]}, "more than 1000000 lines"),
        ({"P_cells": [[1.1, 1e-30], [0, 1]]}, "symmetric"),
        ({"level": -1.1}, "not positive"),
        ({"level": 1.2}, "does not hold"),
    ],
)
def test_a_damaged_witness_is_refused(changes, words):
    refused(scalar(), by_hand(1.1, [0], 1.1) | changes, words, bound=1.1)


def test_a_remainder_is_never_halved():
    witness = by_hand(9, [0], 10) | {"degrees": [[0, 0]]}
    check(scalar("exp(a)"), {"h2": 9}, witness)
    refused(scalar("exp(a)"), witness | {"splits": [2, 0, 0]}, "there is none")


def test_a_peak_between_the_corners_is_seen():
    refused(scalar("4 * a * (1 - a)"), by_hand(0.99, [0], 0.9), "does not hold")


def test_an_unstable_plant_is_refused_though_its_inequalities_hold():
    """With A = 2 and P = -1, both M11 and the variance's line are negative."""
    refused(scalar(A=2), by_hand(1, [0], -1), "does not hold")


def test_noise_that_passes_straight_to_the_error_is_refused_in_continuous_time():
    check(scalar(dt=0, A=-1), {"h2": 9}, by_hand(9, [0], 5))
    refused(scalar(dt=0, A=-1, Df=1e-30), by_hand(9, [0], 5), "straight")


def test_a_rounded_control_point_is_refused():
    """The top of the range of L rounds to a, and P lies between a^2 and its exact square."""
    e = 2.0**-53 * 0.99
    a = next(a for a in np.arange(1.1, 1.4, 0.01) if round_up(Fraction(a) ** 2) < (Fraction(a) + Fraction(e)) ** 2)
    P = round_up(Fraction(a) ** 2)
    for varying, witness in (False, by_hand(2, [0], P)), (True, {"P": np.diag([P, 1]), "level": 2}):
        measure = "hinf" if varying else "h2"
        exact, rounded = (scalar("a + e", measure, ranges={"a": a, "e": [0, top]}, varying=varying) for top in (e, 0))
        assert all(vertex.L.item() == a for vertex in exact.vertices)
        check(rounded, {measure: 2}, witness)
        refused(exact, witness, "does not hold")


def test_cells_prove_nothing_for_a_plant_that_varies(proofs):
    refused(mode(varying=True), proofs["h2"].witness, "constant")
    polytope = square().uncertainty.replace(varying=True)
    refused(attrs.evolve(square(), uncertainty=polytope), proofs["square"].witness, "constant")
    ball = lti.NormBounded(H1=[[0], [1]], E1=[[1, 0]])
    refused(attrs.evolve(square(), uncertainty=ball), proofs["square"].witness, "constant")


@pytest.mark.parametrize("name", ["h2", "hinf", "square"])
def test_a_level_below_the_true_error_is_refused(proofs, name):
    proof = proofs[name]
    refused(proof.problem, {**proof.witness, "level": proof.witness["level"] * 0.997}, "does not hold")


def test_a_polytope_needs_every_vertex_placed_and_a_tree_for_every_simplex(proofs):
    witness = proofs["square"].witness
    for placing in [0, 1, 2], [0, 1, 2, 2], [1, 2, 3, 4]:
        refused(square(), {**witness, "placing": placing}, "each vertex once")
    refused(square(), {**witness, "splits": [0]}, "ends before")


def test_a_vertex_that_differs_in_another_matrix_is_not_lost(proofs):
    inside = {"A": [[0, 1], [-4, -0.4]], "L": [[0, 5]]}
    problem = attrs.evolve(square(), uncertainty=sf.Polytope(vertex=[*square().uncertainty.vertex, inside]))
    witness = proofs["square"].witness
    refused(problem, {**witness, "placing": [*witness["placing"].ravel(), 4]}, "splits|degrees")


@pytest.mark.parametrize("dimension", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_simplices_fill_the_hull(dimension, seed):
    """The points lie on a small grid, so that many are equal, collinear or on a facet."""
    rng = np.random.default_rng(seed)
    points = rng.integers(3, size=(14, dimension))
    rows = np.c_[np.ones(14, dtype=int), points]
    simplices = triangulation([list(map(fmpq, row)) for row in rows.tolist()], rng.permutation(14).tolist())
    volume = sum(abs(np.linalg.det(rows[list(simplex)])) for simplex in simplices) / np.prod(range(1, dimension + 1))
    assert volume == pytest.approx(ConvexHull(points).volume)
    for point in rng.dirichlet(np.full(14, 0.2), 50) @ rows:
        assert any(np.linalg.solve(rows[list(simplex)].T, point).min() > -1e-12 for simplex in simplices)


@pytest.mark.parametrize("long", [0, 10**9])
def test_polynomial_arithmetic_agrees_with_the_values(long, monkeypatch):
    monkeypatch.setattr(_polynomials, "LONG", long)
    rng, t = np.random.default_rng(0), (Fraction(1, 3), Fraction(5, 7))

    def value(coefficients):
        degrees = np.subtract(coefficients.shape[:2], 1).tolist()
        terms = (
            np.prod([s**i * (1 - s) ** (k - i) for s, i, k in zip(t, a, degrees, strict=True)])
            * np.vectorize(Fraction)(coefficients[a])
            for a in np.ndindex(coefficients.shape[:2])
        )
        return sum(terms)

    arrays = [rng.standard_normal(shape) for shape in [(3, 2, 2, 3), (2, 4, 3, 2), (1, 3, 1, 1), (2, 1, 2, 2)]]
    (X, Y, q, Z), (x, y, w, z) = map(Polynomial.of, arrays), map(value, arrays)
    result = _polynomials.blocks([[X @ Y - q * Z.T, None], [None, Z.trace().times(Fraction(2, 3))]])
    integers = np.array([[int(entry) for entry in M.entries()] for M in result.coefficients()], dtype=object)
    found = value(integers.reshape(*np.add(result.degrees, 1), 3, 3)) / result.denominator
    assert found[:2, :2].tolist() == (x @ y - w * z.T).tolist()
    assert found[2].tolist() == [0, 0, z.trace() * 2 / 3]


# The search


def random_problem(seed):
    """Every measure, both times, both kinds of set, any order of filter, and states in units far apart."""
    rng = np.random.default_rng(seed)
    measure, dt, is_box = list(MEASURES)[seed % 3], seed // 3 % 2, seed // 6 % 2
    n, nf, m, p, r, d = rng.integers(1, [5, 5, 4, 3, 3, 4])

    def stable(size):
        A = rng.standard_normal((size, size))
        modes = np.linalg.eigvals(A)
        return 0.7 * A / np.abs(modes).max() if dt else A - (modes.real.max() + 0.5) * np.eye(size)

    units = 10.0 ** rng.uniform(-4, 4, (n, 1))
    scales = {"A": units / units.T, "B": units, "C": 1 / units.T, "D": 1, "L": 1 / units.T}
    shapes = {"B": (n, m), "C": (p, n), "D": (p, m), "L": (r, n)}
    centre = {"A": stable(n), **{name: rng.standard_normal(shape) for name, shape in shapes.items()}}
    keys = {name: M * scales[name] for name, M in centre.items()}
    if is_box:
        keys = {name: M.astype(object) for name, M in keys.items()}
        for i, name in enumerate(["A", *rng.choice(list("ABCDL"), d - 1)]):
            place = tuple(rng.integers(keys[name].shape))
            factor = rng.choice(["p{0}", "1 / p{0}", "p{0}^2", "exp(p{0} - 1)", "sqrt(p{0})"]).format(i)
            keys[name][place] = f"({keys[name][place]}) * {factor}"
        uncertainty = sf.Parameters(range={f"p{i}": [0.9, 1.1] for i in range(d)})
    else:
        shifts = [{name: 0.04 * rng.standard_normal(M.shape) for name, M in centre.items()} for _ in range(d + 1)]
        uncertainty = sf.Polytope(vertex=[{k: (centre[k] + M) * scales[k] for k, M in s.items()} for s in shifts])
    Df = rng.standard_normal((r, p)) if dt or measure == "hinf" else 0
    given = lti.FullOrder(Af=stable(nf), Bf=rng.standard_normal((nf, p)), Cf=rng.standard_normal((r, nf)), Df=Df)
    return sf.Problem(lti.StateSpace(**keys, dt=dt), uncertainty, given, MEASURES[measure]())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_given_filter_is_proved_just_above_its_worst_error(seed):
    problem, found = random_problem(seed), []
    attained = worst_case(problem, problem.certificate.measure).value
    (bound,) = prove_by_cells(problem, Solver(), attained, lambda _, error: found.append(error)).bounds.values()
    assert bound == pytest.approx(1.002 * max([attained, *found]), rel=1e-6)


def test_a_worse_plant_is_reported():
    found = []
    proof = prove_by_cells(scalar("1 - (a - 0.3)^2"), Solver(), 0.6, lambda *worse: found.append(worse))
    assert found[-1][0] == pytest.approx([0.3], abs=0.02)
    assert 1 < proof.bounds["h2"] < 1.0021


def test_an_unstable_plant_is_named_and_an_unstable_control_point_is_not():
    with pytest.raises(Infeasible, match=r"the plant at a = 0\.3\d* has the unstable mode"):
        prove_by_cells(scalar(1, dt=0, A="0.0001 - (a - 0.31)^2"), Solver(), 1.0)
    problem = scalar(1, dt=0, A="-0.1 - (a - 0.5)^2")
    assert max(vertex.A.item() for vertex in problem.vertices) > 0
    design = sf.design(problem)
    assert design.bounds["h2"] == pytest.approx(1.002 / np.sqrt(0.2), rel=1e-3)
    assert design.worst_cases["h2"].description.endswith("at a = 0.5")


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("dt", [0, 1])
def test_states_that_are_idle_undriven_unseen_or_harmless_are_proved(measure, dt):
    pole, lasting = (0.5, 1) if dt else (-1, 0)
    A = [[f"{pole} * a", 1, 0, 0], [0, pole, 0, 0], [1, 0, pole, 0], [1, 0, 0, lasting]]
    plant = lti.StateSpace(A=A, B="[a - 1, 0; 0, 0; 0, 0; 0, 0]", C=[1, 0, 0, 0], D=[[0, 1]], L=np.eye(2, 4), dt=dt)
    zero = lti.FullOrder(Af=pole * np.eye(2), Bf=np.zeros((2, 1)), Cf=np.zeros((2, 2)))
    problem = sf.Problem(plant, sf.Parameters(range={"a": [1, 1.5]}), zero, MEASURES[measure]())
    attained = worst_case(problem, measure).value
    assert prove_by_cells(problem, Solver(), attained).bounds[measure] == pytest.approx(1.002 * attained)


def test_a_nominal_plant_is_a_polytope_of_one_vertex():
    problem = attrs.evolve(square(), uncertainty=None)
    assert prove_by_cells(problem, Solver()).bounds["h2"] == pytest.approx(1.002 * worst_case(problem, "h2").value)


def test_the_gap_widens_when_the_lines_run_out(proofs, monkeypatch):
    attained, bounds = proofs["square"].bounds["h2"] / 1.002, []
    with pytest.raises(Unverified, match="too many lines"):
        for lines in np.geomspace(250, 20, 16):
            monkeypatch.setattr(_cells_search, "MOST_LINES", lines)
            bounds.append(round(prove_by_cells(square(), Solver(), attained).bounds["h2"] / attained, 3))
    assert list(dict.fromkeys(bounds)) == [1.002, 1.02, 1.25]


def test_the_search_stops_when_the_time_is_up():
    with time_limited(1e-9), pytest.raises(Unverified, match="time ran out"):
        prove_by_cells(mode(), Solver(), 1.0)


def test_a_level_below_the_norm_has_no_riccati_solution():
    A, B, C, D = np.array([[0, 1], [-4, -0.1]]), np.array([[0], [1.0]]), np.array([[0, 1.0]]), np.zeros((1, 1))
    systems = Systems(A[None], B[None], C[None], D[None], 2.0)  # of the norm 10
    with np.errstate(all="ignore"):
        assert all(np.isnan(systems.riccati(level)).all() for level in np.linspace(1, 9.999, 40))
    assert systems.riccati(10.01)[0] == pytest.approx(linalg.solve_continuous_are(A, B, C.T @ C, -(10.01**2)))
