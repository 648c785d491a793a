"""Noise given as Q, R, N, G and H, and the standard form that the theorems see."""

import json
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg

import surefilter as sf
from surefilter.lti import CurrentObserver, FullOrder, Hinf, NormBounded, StateSpace
from surefilter.lti._standard import float_standard, rational_standard, true_noise

SPRING = {"A": [[0, 1], [-4, -0.4]], "C": [[1, 0]], "Q": [[0, 0], [0, 1]], "R": [[0.01]], "L": [[0, 1]]}

rational = np.vectorize(Fraction, otypes=[object])


def test_q_and_r_give_the_kalman_filter():
    design = sf.design(StateSpace(**SPRING))
    assert design.lower_bounds["h2"] == pytest.approx(0.57773, abs=1e-5)
    assert design.bounds["h2"] == pytest.approx(0.57773, rel=1e-3)
    assert "intensity [Q N; N' R]" in design.guarantee


@pytest.mark.parametrize("dt", [0, 1])
def test_correlated_noises_and_noise_that_reaches_the_reading(dt):
    A, C = np.array([[0.5, 1], [-0.3, -0.6]]), np.array([[1.0, 3]])
    G, H, Q, R, N = np.array([[1.0], [0.5]]), 0.3, 2.0, 0.7, -0.8
    design = sf.design(StateSpace(A=A, C=C, G=G, H=H, Q=Q, R=R, N=N, dt=dt))
    reading, cross = np.array([[H * Q * H + 2 * H * N + R]]), G * (Q * H + N)
    if dt:
        P = linalg.solve_discrete_are(A.T, C.T, Q * G @ G.T, reading, s=cross)
        K = (A @ P @ C.T + cross) / (C @ P @ C.T + reading)
    else:
        P = linalg.solve_continuous_are(A.T, C.T, Q * G @ G.T, reading, s=cross)
        K = (P @ C.T + cross) / reading
    np.testing.assert_allclose(design.filter.K, K, rtol=1e-8)
    assert np.trace(P) ** 0.5 <= design.bounds["h2"] <= 1.001 * np.trace(P) ** 0.5
    assert sf.simulate(design).observed["h2"] == pytest.approx(design.bounds["h2"], rel=0.05)


def test_a_covariance_of_rank_one_that_rounding_has_made_indefinite():
    Q = 0.13 * np.array([[0.1**4 / 4, 0.1**3 / 2], [0.1**3 / 2, 0.1**2]])
    keys = {"A": [[1, 0.1], [0, 1]], "C": [1, 0], "R": 5, "dt": 0.1}
    by_Q, by_G = (
        sf.design(sf.Problem(StateSpace(**keys, **noise), filter=CurrentObserver()))
        for noise in ({"Q": Q}, {"Q": 0.13, "G": [[0.005], [0.1]]})
    )
    np.testing.assert_allclose(by_Q.filter.M, by_G.filter.M, rtol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_factor_covers_the_covariance_exactly_in_any_units(seed):
    rng = np.random.default_rng(seed)
    root = 10 ** rng.uniform(-30, 30, (3, 1)) * rng.standard_normal((3, rng.integers(1, 4)))
    W = root @ root.T
    plant = StateSpace(A=-np.eye(2), C=[1, 1], Q=W[:2, :2], N=W[:2, 2:], R=W[2:, 2:])
    excess = rational(plant.F) @ rational(plant.F).T - rational(W)
    while len(excess):  # by Schur complements
        assert excess[0, 0] > 0
        excess = excess[1:, 1:] - np.outer(excess[1:, 0], excess[0, 1:]) / excess[0, 0]
    np.testing.assert_allclose((plant.F**2).sum(axis=1), W.diagonal(), rtol=2e-12)


def test_the_standard_form_is_an_exact_product():
    plant = StateSpace(A=-1, C=0.7, G=0.1, H=0.2, Q=0.3, R=0.6, N=0.1, Bu=0.9, Du=1.1)
    problem = sf.Problem(plant, filter=FullOrder(input_size=0.3))
    G, H, Bu, Du, S = map(Fraction, (0.1, 0.2, 0.9, 1.1, 0.3))
    entry = np.array([[G, 0, Bu], [H, 1, Du], [0, 0, 1]])
    factor = rational(linalg.block_diag(plant.F, 0.3))
    form = rational_standard(problem)
    assert (np.vstack([form.B, form.D]) == entry @ factor).all()
    assert form.C.tolist() == [[Fraction(0.7)], [0]]
    W = rational(linalg.block_diag([[0.3, 0.1], [0.1, 0.6]], 0))
    W[2, 2] = S * S
    assert (true_noise(problem) == entry @ W @ entry.T).all()
    np.testing.assert_allclose(float_standard(problem).D, form.D.astype(float), rtol=1e-15)


def test_the_factor_is_stored_and_checked_again(tmp_path):
    path = tmp_path / "d.json"
    sf.design(StateSpace(**SPRING)).save(path)
    assert sf.verify(path).status == "certified"
    document = json.loads(path.read_text())
    plant = document["problem"]["plant"]
    assert "B" not in plant
    for key, value in (
        ("F", [[0, 0, 0], [0, 1 - 1e-15, 0], [0, 0, 0.11]]),
        ("F", [[0, 0, 0], [0, 2, 0], [0, 0, 0]]),
        ("R", [[0.0100001]]),
        ("R", [[0.0099999]]),
        ("N", [[0], [0.01]]),
        ("Q", [[1e-300, 0], [0, 1]]),
    ):
        path.write_text(json.dumps(document | {"problem": document["problem"] | {"plant": plant | {key: value}}}))
        with pytest.raises(sf.InputError, match=r"plant\.F.*does not cover"):
            sf.verify(path)


@pytest.mark.slow
def test_other_covariances_get_their_own_factor():
    assert StateSpace(**SPRING).replace(R=4).F[2, 2] == pytest.approx(2)
    rows = sf.sweep(sf.Problem(StateSpace(**SPRING)), {"plant.R": [0.001, 1]}, workers=1).rows
    for row in rows:
        assert row["h2"] == sf.design(StateSpace(**SPRING | {"R": row["plant.R"]})).bounds["h2"]


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"R": None}, "R", "Give both Q and R"),
        ({"Q": None, "R": None}, "B", "or the covariances"),
        ({"B": [0, 1]}, "B", "enters by G"),
        ({"D": 1}, "D", "either by B and D"),
        ({"Q": 1}, "Q", "Give G"),
        ({"Q": [[1, 0.5], [0.4, 1]]}, "Q", r"entry \(1, 2\) is 0.5"),
        ({"Q": [[1, 2], [2, 1]]}, "Q", "not positive semidefinite"),
        ({"Q": [[0, 1e-9], [1e-9, 1]]}, "Q", "not positive semidefinite"),
        ({"R": -1}, "R", "not positive semidefinite"),
        ({"N": [[0], [0.2]]}, "N", "Reduce N"),
        ({"R": [1, 1]}, "R", "needs 1"),
        ({"R": "r"}, "R", "only numbers"),
    ],
)
def test_bad_covariances_are_refused(keys, key, words):
    with pytest.raises(sf.InputError, match=words) as refusal:
        StateSpace(**SPRING | keys)
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("uncertainty", "words"),
    [
        (sf.Polytope(vertex=[{"R": 0.01}, {"R": 1}]), "R must be the same"),
        (sf.Polytope(vertex=[{"B": np.ones((2, 3))}]), r"uncertainty\.vertex\[1\]\.B.*either by B and D"),
        (NormBounded(H1=[0, 1], E2=[0, 1, 0]), "covariances do not fix"),
    ],
)
def test_uncertain_covariances_are_refused(uncertainty, words):
    with pytest.raises(sf.InputError, match=words):
        sf.Problem(StateSpace(**SPRING), uncertainty)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["polytope", "norm_bounded"])
def test_under_uncertainty_covariances_mean_the_same_as_their_factor(kind):
    by_factor = {**SPRING, "Q": None, "R": None, "B": [[0, 0], [1, 0]], "D": [[0, 0.1]]}
    sets = [NormBounded(H1=[0, 0.2], E1=[1, 0])] * 2
    if kind == "polytope":
        sets = [
            sf.Polytope(vertex=[{name: gain * np.array(M)} for gain in (1, 2)], varying=True)
            for name, M in (("G", np.eye(2)), ("B", by_factor["B"]))
        ]
    first, second = (
        sf.design(sf.Problem(StateSpace(**keys), uncertainty, certificate=Hinf()))
        for keys, uncertainty in zip((SPRING, by_factor), sets, strict=True)
    )
    assert first.bounds == pytest.approx(second.bounds, rel=3e-3)
    assert sf.simulate(first).observed["hinf"] <= first.bounds["hinf"]


def test_formulas_may_stand_in_the_matrix_by_which_the_noise_enters():
    plant = StateSpace(A=-1, C=1, Q=1, R=1, G="k")
    design = sf.design(sf.Problem(plant, sf.Parameters(range={"k": [1, 3]})))
    assert design.floors["h2"] <= (10**0.5 - 1) ** 0.5 <= design.bounds["h2"] < 1.01 * design.floors["h2"]
