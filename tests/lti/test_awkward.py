"""Plants on which float64 goes wrong, hidden modes, and the mildest gain."""

import attrs
import numpy as np
import pytest
from flint import ctx, fmpq, fmpq_mat
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

import surefilter as sf
from surefilter.lti import H2, EnergyToPeak, FullOrder, Hinf, NormBounded, Observer, StateSpace
from surefilter.plugin import hidden_mode, lyapunov, spectral_radius, transfer, unstable_mode, unstable_root
from surefilter.testing import awkward_plants

MEASURES = [H2(), Hinf(), EnergyToPeak()]
SPEED = StateSpace(A=[[0, 1], [0, -1]], B=[[0, 0], [1, 0]], C=[0, 1], D=[0, 1], L=[0, 1])


def bound(design):
    assert design.status == sf.verify(design).status == "certified", design.reason
    return sum(design.bounds.values())


def delay_line(n):
    return StateSpace(A=np.eye(n, k=-1), B=np.eye(n, n + 1), C=np.eye(n)[-1:], D=np.eye(1, n + 1, n), dt=1)


def butterworth(order, cutoff):
    A, B, C, _ = signal.tf2ss(*signal.butter(order, cutoff))
    return StateSpace(A=A, B=np.hstack([B, 0 * B]), C=C, D=[[0, 1]], L=C, dt=1)


def slow_beside_fast(slow, fast):
    return StateSpace(A=np.diag([-slow, -fast]), B=np.eye(2, 3), C=[0, 1], D=[0, 0, 1])


def two_oscillators(e):
    """Example 14 of Benner, Laub and Mehrmann's CAREX, transposed."""
    A = linalg.block_diag([[-e, -1], [1, -e]], [[e, -1], [1, e]])
    return StateSpace(A=A, B=[[1, 0]] * 4, C=[1, 1, 1, 1], D=[0, 1])


@pytest.mark.parametrize(
    ("plant", "certificate", "optimum"),
    [
        (delay_line(10), H2(), 55**0.5),
        (delay_line(12), EnergyToPeak(), 12**0.5),
        (slow_beside_fast(1e-3, 1e6), H2(), 500**0.5),
        (slow_beside_fast(1e-4, 1e9), H2(), 5000**0.5),
        (slow_beside_fast(1e-4, 1e9), Hinf(), 1e4),
        (StateSpace(A=[[-1e-3, 0], [1e6, -1e6]], B=[[1e-4, 0], [0, 0]], C=[0, 1], D=[0, 1]), H2(), 0.0031583),
        (StateSpace(A=np.diag([-1, -1e9]), B=[[1, 0], [1, 0]], C=[1, 1], D=[0, 1], L=[1, 0]), H2(), 0.643594),
        (two_oscillators(1e-6), H2(), 2),
    ],
)
@pytest.mark.parametrize("structure", [Observer(), FullOrder()], ids=["observer", "full_order"])
def test_known_optima(plant, certificate, optimum, structure):
    design = sf.design(sf.Problem(plant, None, structure, certificate))
    if isinstance(structure, FullOrder) and unstable_mode(plant.A, discrete=plant.discrete) is not None:
        assert "Use the filter lti.observer" in design.reason
    else:
        assert bound(design) == pytest.approx(optimum, rel=1e-3)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.booleans().flatmap(lambda d: awkward_plants(discrete=d)), st.sampled_from(MEASURES), st.booleans())
def test_a_nominal_bound_is_sharp_on_awkward_plants(plant, certificate, observer):
    design = sf.design(sf.Problem(plant, None, Observer() if observer else FullOrder(), certificate))
    assert bound(design) <= 1.002 * design.lower_bounds[certificate.measure]
    assert bound(design) <= 1.002 * design.baseline.bounds[certificate.measure]


def test_an_unstable_mode_that_is_barely_seen_is_certified():
    plant = StateSpace(A=np.diag([1, 1 + 1e-6]), B=np.eye(2, 3), C=[1, 1], D=[0, 0, 1])
    design = sf.design(plant)
    assert 1e6 < design.lower_bounds["h2"] < bound(design) < 1.001 * design.lower_bounds["h2"]


def test_the_attained_error_is_not_above_the_exact_norm():
    plant, before = butterworth(4, 0.005), ctx.prec
    design = sf.design(plant)
    assert ctx.prec == before

    def rational(M):
        return np.array([[fmpq(*x.as_integer_ratio()) for x in row] for row in M.tolist()])

    A, B, C, D, L, K = map(rational, (plant.A, plant.B, plant.C, plant.D, plant.L, design.filter.K))
    Ac, Bc = A - K @ C, B - K @ D
    operator = fmpq_mat((np.eye(16, dtype=int).astype(object) - np.kron(Ac, Ac)).tolist())
    Q = np.array(operator.solve(fmpq_mat((Bc @ Bc.T).reshape(16, 1).tolist())).entries()).reshape(4, 4)
    norm = float((L @ Q @ L.T).item()) ** 0.5
    assert norm * (1 - 1e-6) < design.lower_bounds["h2"] <= norm < bound(design) < 1.001 * norm


def test_a_witness_in_two_parts_is_saved_and_needs_both(tmp_path):
    design = sf.design(butterworth(6, 0.005))
    design.save(tmp_path / "d.json")
    assert sf.verify(tmp_path / "d.json").status == "certified"
    coarse = {name: M for name, M in design.witness.items() if name != "Q_low"}
    assert sf.verify(attrs.evolve(design, witness=coarse)).status == "unverified"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "varying"),
    [
        (StateSpace(A=[[0, 1], [-1, -2e-5]], B=[[0, 0], [1, 0]], C=[1, 0], D=[0, 0.1], L=[0, 1]), False),
        (butterworth(4, 0.0015), True),
    ],
)
def test_one_stable_plant_with_an_uncertain_sensor_is_certified(plant, varying):
    gains = sf.Polytope(vertex=[{"C": 0.9 * plant.C}, {"C": 1.1 * plant.C}], varying=varying)
    design = sf.design(sf.Problem(plant, gains))
    assert bound(design) <= design.baseline.bounds["h2"]
    assert design.filter.Af.shape == plant.A.shape


def test_a_marginal_plant_has_no_baseline():
    ring = np.roll(np.eye(36), 1, 0) + np.roll(np.eye(36), -1, 0) - 2 * np.eye(36)
    design = sf.design(StateSpace(A=ring, B=np.eye(36, 72), C=np.eye(36), D=np.eye(36, 72, 36)))
    assert bound(design) == pytest.approx(3.693, rel=1e-3)
    assert design.baseline is None


@pytest.mark.parametrize("structure", [Observer(), FullOrder()])
@pytest.mark.parametrize("growth", [0, 3])
def test_a_hidden_mode_that_the_estimate_ignores_does_no_harm(structure, growth):
    design = sf.design(sf.Problem(SPEED.replace(A=[[growth, 1], [0, -1]]), filter=structure))
    assert bound(design) == pytest.approx(0.643594, rel=1e-3)
    assert f"The mode {growth} of x1 does not decay" in design.warnings[0]
    t = np.arange(0, 400, 0.05)
    assert design.run(np.ones(len(t)), t).z[-1] == pytest.approx(1 - 0.5**0.5)
    given_again = attrs.evolve(design.problem, filter=design.filter)
    assert bound(sf.design(given_again)) == pytest.approx(bound(design))


def test_a_harmless_mode_need_not_be_a_state():
    """Two bodies on a damper drift together, and only their distance is read and wanted."""
    plant = StateSpace(A=[[-0.3, 0.3], [0.7, -0.7]], B=[[1, 0], [0, 0]], C=[1, -1], D=[0, 1], L=[1, -1])
    design = sf.design(plant)
    assert bound(design) == pytest.approx(0.643594, rel=1e-3)
    assert "of x1 and x2" in design.warnings[0]
    assert sf.simulate(design).observed["h2"] == pytest.approx(0.6436, rel=0.1)
    wanted = attrs.evolve(design.problem, plant=plant.replace(L=[1, -0.999]))
    assert sf.verify(attrs.evolve(design, problem=wanted)).status == "unverified"
    assert "no filter can exist whose error decays: the mode 0 of x1 and x2" in sf.design(wanted).reason


@pytest.mark.parametrize(
    "uncertainty",
    [sf.Polytope(vertex=[{"A": [[0, 1], [0, -a]]} for a in (0.9, 1.1)]), NormBounded(H1=[0, 0.1], E1=[0, 1])],
)
def test_a_harmless_mode_under_uncertainty(uncertainty):
    assert 0.6436 < bound(sf.design(sf.Problem(SPEED, uncertainty))) < 0.7


def test_a_mode_that_the_uncertainty_feeds_back_is_not_harmless():
    assert sf.design(sf.Problem(SPEED, NormBounded(H1=[0, 0.1], E1=[1, 0]))).status == "infeasible"


def test_a_mode_that_is_hidden_only_to_within_rounding_is_not_called_impossible():
    plant = StateSpace(A=np.diag([1, 1 + 2.0**-52]), B=np.eye(2, 3), C=[1, 1], D=[0, 0, 1])
    assert sf.design(plant).status != "infeasible"


def test_an_extreme_gain_gives_way_to_a_mild_one():
    """One sensor is all but perfect, and the error is in the other state."""
    plant = StateSpace(A=-np.eye(2), B=np.eye(2, 4), C=np.eye(2), D=[[0, 0, 1e-6, 0], [0, 0, 0, 1]])
    design = sf.design(plant)
    assert bound(design) < 1.01 * 0.643594
    assert spectral_radius(plant.A - design.filter.K) < 300
    assert "Its fastest pole is at" in repr(design)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (sf.Problem(SPEED.replace(A=-np.eye(2), D=[0, 100])), "The sensors' noise is the cause"),
        (sf.Problem(slow_beside_fast(1e-3, 1e6)), "the readings tell next to nothing"),
        (sf.Problem(delay_line(3)), "does not use the present one"),
        (
            sf.Problem(StateSpace(A=-1, B=[1, 0], C=1, D=[0, 0.1]), sf.Polytope(vertex=[{"C": -0.05}, {"C": 2}])),
            "The uncertainty is the cause",
        ),
    ],
)
def test_a_filter_that_gains_nothing_says_why(problem, cause):
    assert cause in sf.design(problem).warnings[-1]


def test_an_infinite_norm_is_described_as_such():
    problem = sf.Problem(StateSpace(A=1, B=1, C=1), filter=Observer(K=0))
    for case in problem.simulation.falsify(problem, ["hinf", "h2", "energy_to_peak"]).values():
        assert case.value == np.inf
        assert case.description == "an unstable mode, which refutes the stability that the guarantee claims"


def test_the_core_solves_the_lyapunov_equation_of_a_delay_line_with_a_trace_of_feedback():
    A = np.eye(12, k=-1)
    A[:, -1] += 1e-30
    np.testing.assert_allclose(lyapunov(A, np.eye(12), discrete=True), np.diag(np.arange(1, 13)), atol=1e-9)


def test_a_slow_stable_mode_is_not_taken_for_a_lasting_one():
    assert hidden_mode(np.diag([-1e-4, -1e9]), np.array([[0.0, 1]])) is None


@pytest.mark.parametrize(("root", "stable"), [(1 - 2.0**-8, True), (1, False), (-1, False)])
def test_stability_is_decided_exactly(root, stable):
    A = linalg.companion(np.poly([root] * 6))  # its entries are exact, and its computed modes are far off
    assert (unstable_mode(A, discrete=True, exactly=True) is None) == stable
    assert (unstable_mode(A - np.eye(6), exactly=True) is None) == (root < 1)


def dense_cascade(order, root):
    """Equal lags in a row, in coordinates that mix them all. Its entries are exact, and its computed modes far off."""
    H = linalg.hadamard(order)
    return H @ (root * np.eye(order) + np.eye(order, k=1)) @ H / order


@pytest.mark.parametrize("factor", [1, 0.6 + 0.8j])
@pytest.mark.parametrize("order", [16, 32, 64])
def test_rounding_makes_no_matrix_of_any_order_unstable(order, factor):
    A = factor * dense_cascade(order, 0.96875)
    assert unstable_mode(A, discrete=True) is not None
    assert unstable_mode(A, discrete=True, exactly=True) is None
    assert unstable_root(dense_cascade(order, -0.03125), []) is None


@pytest.mark.parametrize("root", [1, -1.5])
def test_a_lasting_mode_is_found_beside_a_large_doubtful_block(root):
    A = linalg.block_diag(root, dense_cascade(32, 0.75))
    A[1:, 0] = 1
    assert unstable_mode(A, discrete=True, exactly=True) == root


def test_a_plainly_growing_mode_is_found_in_a_large_dense_matrix():
    H = linalg.hadamard(64)
    A = H @ np.diag(np.linspace(-3, 1e-6, 64)) @ H / 64
    assert unstable_mode(A, exactly=True) == pytest.approx(1e-6)


def test_a_design_near_the_edge_gets_the_bound_that_its_filter_deserves():
    C = np.array([[0.0617, -0.4978], [0.8247, 0.0087]])
    plant = StateSpace(
        A=[[0.999973, 0.6775], [0, 0.4913]], B=[[0.1605, 0, 0], [0.9968, 0, 0]], C=C, D=[[0, 0.0064, 0], [0, 0, 0.268]],
        L=[[0.8585, 1.5985], [-1.4003, 0.6083]], dt=0.1,
    )  # fmt: skip
    problem = sf.Problem(plant, NormBounded(H2=[[0], [0.1]], E1=C[1:], varying=True), certificate=Hinf())
    design = sf.design(problem, falsify=False)
    again = sf.design(attrs.evolve(problem, filter=design.filter), falsify=False)
    assert design.bounds["hinf"] <= 1.01 * again.bounds.get("hinf", np.inf)


@pytest.mark.parametrize(("certificate", "exact"), [(Hinf(), 1e4), (H2(), 1e4**0.5 / 2**0.5)])
def test_switching_is_followed_for_as_long_as_a_slow_mode_takes(certificate, exact):
    """Held still, the plant is calm. With each vertex in turn, it moves x1 to x2 and back with hardly any loss."""
    a = 1 - 1e-4
    swaps = sf.Polytope(vertex=[{"A": [[0, a], [0, 0]]}, {"A": [[0, 0], [a, 0]]}], varying=True)
    plant = StateSpace(A=np.zeros((2, 2)), B=np.eye(2), C=[0, 0], L=np.eye(2), dt=1)
    problem = sf.Problem(plant, swaps, FullOrder(Af=0, Bf=0, Cf=[[0], [0]]), certificate)
    found = problem.simulation.falsify(problem, [certificate.measure])[certificate.measure]
    assert found.value == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("A", [dense_cascade(32, 3), dense_cascade(64, 1), np.roll(np.eye(40), 1, axis=0)])
def test_a_large_matrix_with_repeated_or_marginal_modes_is_decided_exactly(A):
    assert unstable_mode(A, discrete=True, exactly=True) is not None
    assert unstable_mode(A - np.eye(len(A)), exactly=True) is not None


@pytest.mark.parametrize("order", [4, 31, 300])
@pytest.mark.parametrize("lag", [7 / 8, 255 / 256])
def test_an_integrator_among_equal_lags_is_named_at_any_order(order, lag):
    A = linalg.block_diag(linalg.companion(np.poly([1, lag, lag, lag])), 0.5 * np.eye(order - 4))
    assert unstable_mode(A, discrete=True, exactly=True) == pytest.approx(1, abs=1e-15)


def test_tiny_rates_make_no_matrix_unstable():
    assert unstable_mode(2.0**-500 * dense_cascade(32, -1 / 32), exactly=True) is None


def test_a_complex_system_has_an_unstable_root_only_if_that_is_exact():
    assert unstable_root(dense_cascade(16, -1 / 32) + 1j * np.eye(16), []) is None
    for root in (2j, -2j, 1e-12 + 5j):
        assert unstable_root(linalg.block_diag(dense_cascade(4, -(2.0**-20)), [[root]]), []) == pytest.approx(root)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_transfer_that_overflows_is_unknown():
    M = 1e-200 * np.eye(2)
    T, rounding = transfer(np.eye(2), M, 1e200 * np.eye(2), terms=M)
    assert np.isfinite(T).all()
    assert rounding == np.inf


def test_a_transfer_lies_within_its_rounding_of_the_exact_one():
    rng, decided = np.random.default_rng(0), 0
    for digits in range(20):
        U, V = (linalg.qr(rng.standard_normal((5, 5)))[0] for _ in range(2))
        M, B, C = U @ np.diag(np.logspace(0, -digits, 5)) @ V, rng.standard_normal((5, 1)), rng.standard_normal((1, 5))
        T, rounding = transfer(C, M, B, terms=np.abs(M))
        Cq, Mq, Bq = (fmpq_mat([[fmpq(*x.as_integer_ratio()) for x in row] for row in X.tolist()]) for X in (C, M, B))
        exact = float((Cq * Mq.solve(Bq))[0, 0])
        assert abs(T.item() - exact) <= rounding
        decided += rounding < 1e-3 * abs(exact)
    assert decided >= 9


def test_rounding_beside_slow_unseen_modes_is_not_an_attained_error():
    """Nothing drives x1 + x3, while noise builds up for long in the two other directions."""
    slow, weak = 2.0**-26, 2.0**-10
    A = [[-1 - weak - slow, weak, -1], [-weak, weak - slow, 0], [0.625 + weak + slow, -weak, 0.625]]
    problem = sf.Problem(
        StateSpace(A=A, B=[[2], [5], [-2]], C=[0, 0, 1], L=[2, 0, 2]), None, FullOrder(Af=-1, Bf=0, Cf=0), H2()
    )
    assert problem.simulation.falsify(problem, ["h2"])["h2"].value < 1e-9


def test_a_large_hidden_ring_is_harmless():
    A, first = linalg.block_diag(0.5, np.roll(np.eye(31), 1, axis=0)), np.eye(1, 32)
    plant = StateSpace(A=A, B=np.hstack([np.ones((32, 1)), np.zeros((32, 1))]), C=first, D=[0, 1], L=first, dt=1)
    assert sf.design(sf.Problem(plant), falsify=False).status == "certified"
