import itertools
import math
from fractions import Fraction
from functools import partial

import attrs
import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp

import surefilter as sf
from surefilter.lmi import He, inv, minimize, signals, sq, trace
from surefilter.plugin import Solver
from surefilter_hiv_aem import Ellipsoid, HivSimulator, Luenberger, QuasiLipschitz, QuasiLipschitzSimulator
from surefilter_hiv_aem._channels import channels, fractions
from surefilter_hiv_aem._infection import rates
from surefilter_hiv_aem._plant import ranges

KNOWN, RANGES, A1 = (sf.load(f"hiv_aem/{name}").plant for name in ("hiv_known", "hiv_ranges", "a1_default"))
SCALAR = QuasiLipschitz(A=-1, C=1, eta=1, c0=1)


def random_plant(seed, **keys):
    rng = np.random.default_rng(seed)
    A, B, C, sigma, Cz = (rng.standard_normal(shape) for shape in [(3, 3), (3, 2), (2, 3), (3, 3), (2, 3)])
    return QuasiLipschitz(A=A, B=B, C=C, sigma=sigma, eta=[0.3, 0.5], Cz=Cz, **keys)


def test_with_no_residual_it_is_the_kalman_bucy_filter():
    plant = random_plant(0)
    R = plant.eta @ plant.eta.T
    S = linalg.solve_continuous_are(plant.A.T, plant.C.T, plant.sigma @ plant.sigma.T, R)
    design = sf.design(sf.Problem(plant))
    np.testing.assert_allclose(design.filter.L, S @ plant.C.T @ np.linalg.inv(R), rtol=1e-8)
    assert list(design.bounds.values())[1:] == pytest.approx(np.sqrt(np.diag(S)), rel=1e-5)
    assert design.lower_bounds == pytest.approx(dict(design.bounds), rel=1e-5)


def test_a_scalar_bound_is_the_true_worst_case():
    # de = (-3 e + w - 2 v) dt, so |e| reaches (1 + 2 * 0.5) / 3.
    design = sf.design(sf.Problem(QuasiLipschitz(A=-1, C=1, c0=1, c2=0.25), filter=Luenberger(L=2)))
    assert design.bounds["rms"] == pytest.approx(2 / 3, rel=1e-5)
    assert design.lower_bounds["rms"] == pytest.approx(2 / 3, rel=1e-4)
    assert (design.baseline.name, design.baseline.bounds["rms"]) == ("the model alone", pytest.approx(1, rel=1e-5))


def semidefinite_synthesis(problem, unknown, alpha):
    plant = problem.plant
    e, w, v, dW, dV = signals(e=3, w=2, v=2, dW=3, dV=2)
    P, Y, Z = unknown.symmetric("P", 3), unknown.full("Y", 3, 2), unknown.symmetric("Z", 2)
    share = unknown.scalar("share")
    Pde = P @ (plant.A @ e + plant.c0**0.5 * plant.B @ w + plant.sigma @ dW)
    Pde -= Y @ (plant.C @ e + plant.c2**0.5 * v + plant.eta @ dV)
    yield He(e.T @ Pde) + alpha * (sq(e, P) - share * sq(w) - (1 - share) * sq(v)) < sq(dW) + sq(dV)
    yield sq(plant.Cz.T, inv(P)) < Z
    yield minimize(trace(Z))


@pytest.mark.parametrize("seed", range(4))
def test_the_riccati_route_is_as_good_as_the_semidefinite_program(seed):
    problem = sf.Problem(random_plant(seed, c0=2, c2=0.3))
    design = sf.design(problem, falsify=False)
    alpha = (design.witness["rms.alpha1"] + design.witness["rms.alpha2"]).item()
    optima = [
        np.trace(Solver().optimum(problem, partial(semidefinite_synthesis, alpha=alpha * factor))["Z"]) ** 0.5
        for factor in (0.2, 0.8, 1, 1.25, 5)
    ]
    assert design.bounds["rms"] == pytest.approx(min(optima), rel=1e-3)
    paper = sf.design(attrs.evolve(problem, certificate=Ellipsoid(method="paper")), falsify=False)
    assert design.bounds["rms"] < paper.bounds["rms"]


@pytest.mark.parametrize("seed", range(4))
def test_the_units_of_a_state_only_scale_its_bound(seed):
    plant, unit = random_plant(seed, c0=2, c2=0.3), np.roll([1e-5, 1, 1e5], seed)
    T = unit[:, None]
    scaled = plant.replace(
        A=T * plant.A / unit, B=T * plant.B, sigma=T * plant.sigma, C=plant.C / unit, Cz=plant.Cz / unit
    )
    before, after = (np.array(list(sf.design(sf.Problem(p)).bounds.values())) for p in (plant, scaled))
    np.testing.assert_allclose(after, before * [1, *unit], rtol=1e-3)


@pytest.mark.parametrize("own", [{}, {"A": A1.A}, {"b": [1, 2, 3]}], ids=["rounded", "A", "b"])
@pytest.mark.parametrize("plant", [KNOWN, RANGES], ids=["known", "ranges"])
def test_the_channels_reach_the_exact_residual_at_every_corner(plant, own):
    f = sf.Problem(plant, filter=Luenberger(L=np.ones((3, 2)), **own)).filter
    found = channels(plant, f)
    columns = [fractions(channel.B.astype(object))[:, 0] for channel in found]
    radii = [Fraction(*map(math.isqrt, channel.r2.as_integer_ratio())) for channel in found]
    box = fractions(np.column_stack([plant.x_min, plant.x_max]))
    corners = itertools.product(itertools.product(*box), set(itertools.product(*fractions(ranges(plant)))))
    residuals = [rates(x, p) - fractions(f.A) @ x - fractions(f.b)[:, 0] for x, p in corners]
    for z in map(np.array, itertools.product((-1, 0, 1), repeat=3)):
        reach = sum(r * abs(z @ column) for r, column in zip(radii, columns, strict=True))
        assert max(z @ residual for residual in residuals) <= reach


def test_a_worst_pulse_can_be_replayed():
    design = sf.design(
        sf.Problem(RANGES.replace(eta=0 * RANGES.eta, sigma=None), filter=Luenberger(L=[[8, 0], [0, 3], [0, 18]]))
    )
    worst, f = design.worst_cases["rms"], design.filter
    F, x0 = f.A - f.L @ RANGES.C, worst.details["x"]

    def slope(t, state):
        x, xhat = state[:3], state[3:]
        return [*rates(x, list(worst.details["pulse"].values())), *F @ xhat + f.b[:, 0] + f.L @ RANGES.C @ x]

    assert rates(x0, list(worst.details["parameters"].values())) == pytest.approx([0, 0, 0], abs=1e-9)
    xhat0 = -np.linalg.solve(F, f.b[:, 0] + f.L @ RANGES.C @ x0)
    path = solve_ivp(slope, (0, worst.details["duration"]), [*x0, *xhat0], rtol=1e-10).y
    assert abs(path[1, -1] - path[4, -1]) == pytest.approx(worst.value, rel=1e-4)
    assert ((RANGES.x_min <= path[:3].T) & (path[:3].T <= RANGES.x_max)).all()


def test_a_worst_resting_point_meets_the_assumptions():
    worst = sf.design(sf.Problem(A1)).worst_cases["rms"].details
    x, w = worst["x"], worst["w"]
    assert A1.A @ x + w == pytest.approx([0, 0, 0], abs=1e-8)
    assert w @ w <= x @ x <= A1.Xplus


def test_the_witness_of_one_bound_does_not_serve_another():
    design = sf.design(sf.Problem(RANGES), falsify=False)
    for name, factor in [("rms_x1.Q", 0.99), ("rms_x3.alpha1", 1e-3), ("rms.alpha2", -1), ("rms.alpha2", 0)]:
        witness = {**design.witness, name: factor * design.witness[name]}
        assert sf.verify(attrs.evolve(design, witness=witness)).status == "unverified"
    for measure, bound in design.bounds.items():
        lowered = {**design.bounds, measure: bound * (1 - 1e-9)}
        assert sf.verify(attrs.evolve(design, bounds=lowered)).status == "unverified"


@pytest.mark.parametrize("change", [{"k": [89, 111]}, {"x_max": [450, 51, 2000]}, {"y_error": [0.1, 0]}])
def test_a_proof_does_not_stretch_to_wider_assumptions(change):
    design = sf.design(sf.Problem(RANGES.replace(y_error=[0.01, 0])), falsify=False)
    wider = sf.Problem(design.problem.plant.replace(**change))
    assert sf.verify(attrs.evolve(design, problem=wider)).status == "unverified"


def test_infeasible_names_the_mode():
    hidden = sf.design(sf.Problem(QuasiLipschitz(A=[[-1, 0], [0, 0.5]], C=[1, 0], eta=1)))
    unstable = sf.design(sf.Problem(SCALAR, filter=Luenberger(L=-3)))
    assert hidden.status == unstable.status == "infeasible"
    assert "mode 0.5" in hidden.reason
    assert "mode 2" in unstable.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "at_most"),
    [
        ({"A": 0, "C": 1, "eta": 1}, 0.01),
        ({"A": [[0, 1], [-1, 0]], "C": [1, 0], "c2": 1}, 2.01),
        ({"A": [[-1, 1], [0, -2]], "C": [1, 0], "eta": 1, "c2": 1}, 1e-6),
        ({"A": [[-1, 1], [0, -2]], "C": [1, 0], "B": [1, 0], "eta": 1, "c0": 1}, 1),
        ({"A": -1, "C": 1, "sigma": 1, "c0": 100, "c2": 0.01}, 0.101),  # the mildest gain within 1 % of the limit, 0.1
        ({"A": -1e-12, "C": 1, "eta": 1e-3, "c0": 1}, 0.013),
    ],
    ids=["marginal", "oscillator", "undriven", "half driven", "best gain infinite", "far from the plant's rate"],
)
def test_degenerate_plants_are_certified(keys, at_most):
    assert sf.design(sf.Problem(QuasiLipschitz(**keys))).bounds["rms"] <= at_most


def test_a_box_without_an_equilibrium_is_warned_of():
    design = sf.design(sf.Problem(KNOWN.replace(x_max=[150, 50, 2000])))
    assert design.lower_bounds == {}
    assert "No equilibrium" in design.warnings[0]


@pytest.mark.parametrize(
    ("build", "key"),
    [
        (lambda: sf.Problem(SCALAR.replace(c1=1)), "plant.Xplus"),
        (lambda: sf.Problem(SCALAR.replace(c3=1)), "plant.Xplus"),
        (lambda: SCALAR.replace(c0=-1), "c0"),
        (lambda: SCALAR.replace(f=["x2"]), "f"),
        (lambda: sf.Problem(SCALAR.replace(Cz=0)), "plant.Cz"),
        (lambda: sf.Problem(SCALAR.replace(eta=0)), "plant.eta"),
        (lambda: sf.Problem(KNOWN.replace(eta=[[1, 1], [2, 2]])), "plant.eta"),
        (lambda: sf.Problem(KNOWN.replace(eta=None, y_error=[1, 0])), "plant.eta"),
        (lambda: sf.Problem(QuasiLipschitz(A=-np.eye(41), C=np.ones((1, 41)), eta=1)), "plant.A"),
        (
            lambda: sf.Problem(
                QuasiLipschitz(A=-np.eye(17), C=np.ones((1, 17)), eta=1), certificate=Ellipsoid(method="paper")
            ),
            "certificate.method",
        ),
        (lambda: KNOWN.replace(beta=[3e-5, 1e-5]), "beta"),
        (lambda: KNOWN.replace(k=-1), "k"),
        (lambda: KNOWN.replace(c=[1, 2, 3]), "c"),
        (lambda: KNOWN.replace(s=1e300), "s"),
        (lambda: KNOWN.replace(x_min=[-1, 0, 0]), "x_min"),
        (lambda: KNOWN.replace(y_error=[1, 2, 3]), "y_error"),
        (lambda: sf.Problem(KNOWN.replace(x_max=[450, 0, 2000])), "plant.x_max"),
        (lambda: sf.Problem(SCALAR, filter=Luenberger(A=-2, L=1)), "filter.A"),
        (lambda: sf.Problem(SCALAR, filter=Luenberger(b=1, L=1)), "filter.b"),
        (lambda: Luenberger(A=-1), "L"),
        (lambda: sf.Problem(SCALAR, sf.Polytope(vertex=[{"A": -2}])), "uncertainty.kind"),
        (lambda: HivSimulator(parameters={"gamma": 1}), "parameters"),
        (lambda: HivSimulator(parameters={"k": "x1"}), "parameters.k"),
        (lambda: sf.Problem(A1, simulation=QuasiLipschitzSimulator(disturbance=[0, 0, 1])), "simulation.disturbance"),
    ],
)
def test_bad_input_is_refused_before_any_solving(build, key):
    with pytest.raises(sf.InputError) as refusal:
        build()
    assert refusal.value.key == key


def test_the_guarantee_states_its_assumptions_unrounded():
    plant = QuasiLipschitz(A=-1.0000045, C=1, c0=1.0000051)
    assert "<= 1.0000051;" in sf.design(sf.Problem(plant, filter=Luenberger(L=0))).guarantee
