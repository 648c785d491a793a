"""The trusted derivation, against mpmath at 60 digits and against witnesses that lie."""

import subprocess
import sys
from fractions import Fraction

import attrs
import mpmath
import numpy as np
import pytest
from scipy.linalg import expm

import surefilter as sf
from surefilter.equations import Model, Observer
from surefilter.equations._filter import as_run
from surefilter.equations._plant import system_of
from surefilter.equations._proof.balls import Ball
from surefilter.equations._proof.columns import Columns, Linearised, Matrices
from surefilter.equations._proof.flow import Flow
from surefilter.equations._proof.tables import tables_of
from surefilter.equations._proof.terms import split
from surefilter.equations._proof.theorem import sums_for_b
from surefilter.equations._running.runtime import proved
from surefilter.equations._running.stepper import Stepper
from surefilter.plugin import Expression, Interval

LINE = [[-1, 0.3], [0.1, -0.2], [0.35, 0.9], [0.7, 1.0]]
FORMULAS = [
    "q*a*b - u*a^2",
    "sin(3*a + u) * cos(q*b) / (2 + b)",
    "tan(a*q) + tanh(4*b - u) + atan(q*a*b)",
    "exp(-q/(b + 0.3)) * log(2 + a)",
    "sqrt(b + 0.1 + u^2) * q",
    "abs(a - b*q) + min(a, b, u) - max(q*a, 0.2)",
    "q * b^2.5 / (0.3^2.5 + b^2.5)",
    "(b + 0.2)^q + (b + 1)^-3 + (b + 0.5)^0.3 + 2^a + a^7 + a^0",
    "line * q + pi*a*b",
    "abs(a)^(5/3) * q",
]


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60):
        yield


def model_of(formula, **definitions):
    return Model(
        period=1,
        states={"a": {"next": formula, "range": [-1, 1]}, "b": {"next": "0", "range": [0, 1.5]}},
        inputs={"u": [-0.5, 1]},
        parameters={"q": [0.8, 1.3]},
        define={"line": {"of": "a*b", "table": LINE}, **definitions},
        sensors={"y": "a"},
    )


def precisely(formula, a, b, u, q):
    values = {name: mpmath.mpf(float(value)) for name, value in zip("abuq", (a, b, u, q), strict=True)}
    at = values["a"] * values["b"]
    (x0, y0), (x1, y1) = (map(mpmath.mpf, LINE[i + sum(at >= x for x, _ in LINE[1:-1])]) for i in (0, 1))
    values["line"] = y0 + (y1 - y0) / (x1 - x0) * (at - x0)
    functions = {"min": min, "max": max, "abs": abs, "pi": lambda: +mpmath.pi}
    return Expression.parse(formula).interpret(
        values, mpmath.mpf, lambda name, *args: (functions.get(name) or getattr(mpmath, name))(*args)
    )


def points(rng, count):
    """Rows (a, b, u, q), often at an end of a range."""
    low, high = np.array([[-1, 0, -0.5, 0.8], [1, 1.5, 1, 1.3]])
    return np.clip(low + (high - low) * rng.uniform(-0.1, 1.1, (count, 4)), low, high)


@pytest.mark.slow
@pytest.mark.parametrize("formula", FORMULAS)
def test_the_tables_hold_every_difference(formula):
    system, rng = system_of(model_of(formula), "float64"), np.random.default_rng(0)
    tables, group, q0 = tables_of(system, (3,)), split(system).f, system.numbers["q"]
    weights = group.E.magnitude[0]
    for (a, b, u, q), (a2, b2, _, _), near in zip(points(rng, 150), points(rng, 150), rng.random(150), strict=True):
        a2, b2 = np.array([a, b]) + near**6 * np.array([a2 - a, b2 - b])
        cell = min(int((u + 0.5) * 2), 2)
        truth, nominal = precisely(formula, a, b, u, q), precisely(formula, a, b, u, q0)
        assert abs(truth) <= tables.V[cell, 0]
        assert abs(truth - nominal) <= weights @ tables.d[cell] * (1 + 1e-12)

        slopes = sum((group.E[0, j] * tables.slopes[cell, j] for j in range(len(weights))), group.Lin[0])
        change = slopes[0] * (Interval(a) - a2) + slopes[1] * (Interval(b) - b2)
        assert float(change.lo) <= nominal - precisely(formula, a2, b2, u, q0) <= float(change.hi)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_the_slip_holds_the_rounding_of_the_filter(formula, precision):
    system, zero = system_of(model_of(formula), precision), np.zeros((2, 2))
    stepper = Stepper(system, Matrices(A=zero, C=zero[:1], Gamma=np.eye(2), Cz=zero[:0]), zero[:, :1])
    errors = []
    for a, b, u, _ in points(np.random.default_rng(1), 200):
        state = stepper.vector([a, b])
        computed = stepper.predicted(state, stepper.vector([u]))[0]
        assert np.dtype(type(computed)) == precision
        errors.append(abs(mpmath.mpf(float(computed)) - precisely(formula, *state, u, system.numbers["q"])))
    slip = tables_of(system, (3,)).f.slip[0]
    assert slip / 300 < max(errors) <= slip


def test_a_range_on_a_definition_narrows_the_unknowns_effect_but_no_slope():
    def tables(**assumed):
        model = model_of("q*gap^2", gap={"is": "a - b", **assumed})
        return tables_of(system_of(model, "float64"), (1,))

    free, narrow = tables(), tables(range=[-0.1, 0.1])
    assert narrow.d.item() == pytest.approx(0.25 * 0.01) and free.d.item() == pytest.approx(0.25 * 6.25)
    assert np.array_equal(free.slopes.hi, narrow.slopes.hi) and np.array_equal(free.f.slip, narrow.f.slip)


def holds(ball, exact):
    return all(abs(mpmath.mpf(ball.middle[i, j]) - exact[i, j]) <= ball.radius[i, j] for i, j in np.ndindex(ball.shape))


def test_balls_hold_their_products_and_sums():
    rng = np.random.default_rng(0)
    A, B = (rng.standard_normal((5, 5)) * 10.0 ** rng.integers(-8, 8, (5, 5)) for _ in range(2))
    a, b = mpmath.matrix(A), mpmath.matrix(B)
    thirds = (Ball.of(A) @ B - A) * (1 / Interval(3.0))
    assert holds(thirds @ thirds.T + B, (a * b - a) * (a * b - a).T / 9 + b)


@pytest.mark.parametrize(
    "A", [[[-1.4e3, -10], [8.5, -1e-3]], [[0, 9], [-9, -0.1]], [[0, 1], [0, 0]], [[2, 1], [0, -3]]], ids=str
)
def test_the_mesh_holds_the_integral_of_any_signal_within_a_concave_size(A):
    A, E, nodes = np.array(A, dtype=float), np.array([[1.0], [-0.5]]), [1e-3, 0.01, 0.2, 0.5]
    flow = Flow(Interval(A), Interval(E), 1.0)
    assert holds(flow.Phi, mpmath.expm(mpmath.matrix(A)))
    assert holds(flow.Gamma, mpmath.expm(mpmath.matrix(np.block([[A, np.eye(2)], [np.zeros((2, 4))]])))[:2, 2:])

    def size(s):
        return 0.1 + np.minimum(s, 0.6)

    mesh, tau = flow.mesh(nodes), np.unique([*np.geomspace(1e-7, 1, 1500), *np.linspace(0, 1, 1500)])
    responses = (expm(A * tau[:, None, None]) @ E)[..., 0]
    for row in np.random.default_rng(0).standard_normal((8, 2)):
        worst = np.trapezoid(np.abs(responses @ row) * size(1 - tau), tau)
        bound = np.abs(row @ mesh.columns.middle) @ size(mesh.times) + np.abs(row) @ mesh.bend[:, 0] * size(1)
        assert worst <= bound * (1 + 1e-6)


def test_the_sums_are_those_of_a_filter_stepped_by_hand():
    """Two rates, a noise that enters both a state and a sensor, and one impulse at a time."""
    model = Model(
        period=1,
        states={"p": {"next": "p + 0.5*v"}, "v": {"next": "0.9*v + push + w"}},
        disturbances={"push": {"peak": 1}, "w": {"sigma": 2}},
        sensors={"slow": {"is": "p", "every": 3}, "fast": "v + 0.5*w"},
    )
    system, used, L = as_run(sf.Problem(model, filter=Observer(L=[[0.6, 0.1], [0.2, 0.3]])))
    columns = Columns(Linearised(system, (), np.zeros((1, 2))), used, ())
    sums = sums_for_b(columns, L, 6)

    def responses(into_reading, into_state):
        """(sample of the impulse, state): the error after the update at a late sample of phase 1."""
        errors = np.zeros((190, 2))
        for k, impulse in enumerate(np.eye(188, 190)):
            L_k = L * [k % 3 == 0, True]
            after = errors - (errors + np.outer(impulse, into_reading)) @ L_k.T
            errors = after @ np.array([[1, 0.5], [0, 0.9]]).T + np.outer(impulse, into_state)
        return after

    np.testing.assert_allclose(sums.M[1, 2:4, columns.noded][:, 0], np.abs(responses([0, 0], [0, 1])).sum(axis=0), 1e-7)
    np.testing.assert_allclose(sums.noise[1, 2:4], np.linalg.norm(responses([0, 1], [0, 2]), axis=0), 1e-7)


def test_one_step_in_float32_keeps_its_allowance(quick):
    design = quick("tilt")
    system, used, L = as_run(attrs.evolve(design.problem, filter=design.filter))
    rounding, stepper = proved(system, used, design.witness)[1].rounding, Stepper(system, used, L)
    rng, shares = np.random.default_rng(0), []
    for angle, bias, gyro in rng.uniform(-1, 1, (2000, 3)) * [180, 10, 250]:
        state = stepper.vector([angle, bias])
        angle, bias = (Fraction(float(entry)) for entry in state)
        exact = angle + Fraction(0.01) * (Fraction(gyro) - bias)
        error = Fraction(float(stepper.predicted(state, stepper.vector([gyro]))[0])) - exact
        shares.append(abs(error) / rounding.predict.base[0])
    assert 0.1 < max(shares) <= 1


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("b.5", lambda b: 0.999 * b),
        ("b.1", lambda b: -b),
        ("c.5.2", lambda c: 0.9 * c),
        ("K.1.1", lambda K: K + 1e5),
        ("lambda", lambda decay: decay**4),
        ("lambda", lambda _: 1.0),
        ("parts.1", lambda _: 0),
        ("parts.1", lambda _: 2.5),
        ("parts.1", lambda _: 257),
        ("doublings.1", lambda _: 0),
        ("doublings.2", lambda _: 21),
        ("node.1", lambda _: -1e-3),
        ("node.1", lambda _: 1.0),
    ],
)
def test_a_witness_that_lies_is_refused(quick, name, change):
    design = quick("motor")
    witness = {**design.witness, name: change(design.witness[name].item())}
    assert sf.verify(attrs.evolve(design, witness=witness)).status == "unverified"


def test_a_proof_for_float64_does_not_pass_for_float32(quick):
    design = quick("tracking_peak")
    single = design.filter.replace(precision="float32")
    problem = attrs.evolve(design.problem, filter=single)
    assert sf.verify(attrs.evolve(design, problem=problem, filter=problem.filter)).status == "unverified"


@pytest.mark.slow
def test_verify_runs_no_search(quick, tmp_path):
    quick("motor").save(tmp_path / "motor.json")
    script = (
        "import sys, surefilter; from surefilter.equations._search import estimate, gain\n"
        "del estimate.Estimator.__init__, gain.GainSearch.__init__\n"
        "print(surefilter.verify(sys.argv[1]).status)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "motor.json"], text=True) == "certified\n"
