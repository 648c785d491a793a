import numpy as np
import pytest
from scipy import signal

import surefilter as sf
from surefilter.lti import H2, CurrentObserver, Hinf, StateSpace

control = pytest.importorskip("control")

A, C, G = np.array([[0.2, 1], [-0.7, -0.4]]), np.array([[1.0, 0]]), np.array([[0.0], [1]])
B, D = np.hstack([G, 0 * G]), np.array([[0, 0.3]])


@pytest.mark.parametrize(("dt", "kalman"), [(0, "lqe"), (0.1, "dlqe"), (True, "dlqe")])
def test_the_default_design_is_python_controls_kalman_filter(dt, kalman):
    design = sf.design(sf.Problem(control.ss(A, B, C, D, dt)))
    K, P, _ = getattr(control, kalman)(A, G, C, 1, 0.09)
    np.testing.assert_allclose(design.filter.K, K, rtol=1e-8)
    assert design.bounds["h2"] == pytest.approx(np.trace(P) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_filter_comes_back_as_a_model_whose_error_has_the_certified_norm(dt):
    design = sf.design(sf.Problem(control.ss(A, B, C, D, dt), certificate=Hinf()))
    error = control.ss(A, B, np.eye(2), 0, dt) - design.to_control() * control.ss(A, B, C, D, dt)
    frequencies = np.linspace(0, np.pi / (dt or 0.1), 20_001)
    peak = np.linalg.norm(error.frequency_response(frequencies).frdata, 2, axis=(0, 1)).max()
    assert design.lower_bounds["hinf"] == pytest.approx(peak, rel=1e-4)
    assert control.norm(error, "inf", method="scipy") == pytest.approx(design.bounds["hinf"], rel=1e-3)


def test_scipy_models_go_in_and_come_out():
    plant = StateSpace.from_system(signal.StateSpace(A, B, C, D, dt=0.1), L=[0, 1])
    design, y = sf.design(sf.Problem(plant)), np.sin(np.arange(50.0))
    np.testing.assert_allclose(signal.dlsim(design.to_scipy(), y)[1], design.run(y).z, atol=1e-12)
    assert sf.design(sf.Problem(signal.StateSpace(A, B, C, D))).to_scipy().dt is None


@pytest.mark.parametrize(
    "model", [signal.dlti(A, B, C, D, dt=None), signal.dlti(A, B, C, D), control.ss(A, B, C, D, True)]
)
def test_a_model_without_a_period_is_discrete_with_any(model, tmp_path):
    sf.design(model).save(tmp_path / "d.json")
    design = sf.verify(tmp_path / "d.json")
    assert design.bounds == sf.design(control.ss(A, B, C, D, 0.1)).bounds
    assert design.to_control().dt is True
    assert design.run(np.zeros(4), 0.37 * np.arange(4)).covered.all()
    assert sf.simulate(design).observed


def test_python_controls_unspecified_time_is_asked_about():
    with pytest.raises(sf.InputError, match="could be continuous or discrete"):
        sf.design(control.ss(A, B, C, D, None))
    assert StateSpace.from_system(control.ss(A, B, C, D, None), dt=0.5).dt == 0.5


def test_known_inputs_are_told_apart(caplog):
    matrices = A, np.hstack([2 * G, B]), C, np.hstack([[[0]], D])
    plant = StateSpace(A=A, B=B, C=C, D=D, Bu=2 * G)
    assert sf.design(control.ss(*matrices, inputs=["u", "w", "v"])).problem.plant == plant
    named = control.ss(*matrices, inputs=["force", "gust", "hiss"])
    assert StateSpace.from_system(named, known_inputs=["force"]) == plant
    assert StateSpace.from_system(signal.StateSpace(*matrices), known_inputs=[0]) == plant
    assert not caplog.text
    assert StateSpace.from_system(named).sizes["m"] == 3
    assert "all taken as disturbances" in caplog.text
    with pytest.raises(sf.InputError, match="Did you mean 'force'"):
        StateSpace.from_system(named, known_inputs=["forse"])


def response(plant, s):
    return plant.C @ np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B) + plant.D


@pytest.mark.parametrize(
    "model",
    [
        control.tf([1, 2, 6], [2, 2, 4]),
        signal.TransferFunction([1, 2, 6], [2, 2, 4]),
        signal.ZerosPolesGain(np.roots([1, 2, 6]), np.roots([1, 1, 2]), 0.5),
    ],
)
def test_a_transfer_function_goes_in_as_it_is_and_its_output_is_estimated(model):
    design = sf.design(model)
    plant = design.problem.plant
    assert design.status == "certified"
    assert response(plant, 0.7j).item() == pytest.approx(np.polyval([1, 2, 6], 0.7j) / np.polyval([2, 2, 4], 0.7j))
    assert np.array_equal(plant.L, plant.C)


@pytest.mark.parametrize(
    ("numerators", "denominators", "order"),
    [
        ([[[1], [2, 1]]], [[[1, 0], [1, 1, 0]]], 2),  # two inputs share an integrator
        ([[[1]], [[3]]], [[[1, -1]], [[1, 1, -2]]], 2),  # two outputs share an unstable pole
        ([[[1], [2]], [[3], [6]]], [[[1, 1], [1, 1]], [[1, 1], [1, 1]]], 1),  # of rank one
        ([[[1, 1], [0]], [[2], [1, 0]]], [[[1, 3, 2], [1]], [[1], [1, 5]]], 2),  # a cancellation and constants
    ],
)
def test_a_matrix_of_transfer_functions_gets_minimal_states(numerators, denominators, order):
    model = control.tf(numerators, denominators)
    plant = StateSpace.from_system(model)
    assert len(plant.A) == order
    np.testing.assert_allclose(response(plant, 0.3 + 2j), model(0.3 + 2j, squeeze=False), atol=1e-14)


def test_a_discrete_transfer_function_with_a_known_input_and_covariances():
    model = control.tf([[[1], [0.5]]], [[[1, -1], [1, -1]]], 0.1, inputs=["u", "gust"])
    plant = StateSpace.from_system(model, Q=4, R=1)
    assert plant == StateSpace(A=1, Bu=1, G=0.5, C=1, Q=4, R=1, dt=0.1)
    assert StateSpace.from_system(signal.dlti([1], [1, -0.5]), Q=1, R=1).dt is True


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (control.tf([1, 0, 0], [1, 1]), "more zeros than poles"),
        (control.tf([2], [1], 0), "is a constant"),
        (signal.ZerosPolesGain([], [-1 + 1j], 1), "not a finite real number"),
    ],
)
def test_a_transfer_function_without_states_is_refused(model, words):
    with pytest.raises(sf.InputError, match=words):
        sf.design(model)


def test_with_covariances_the_last_inputs_are_the_noise_unless_names_say_otherwise():
    Bu, H = np.array([[2.0], [0]]), np.array([[0.25]])
    plant = StateSpace(A=A, Bu=Bu, G=G, H=H, C=C, Q=2, R=1)
    noise_last, noise_first = (A, np.hstack([Bu, G]), C, [[0, 0.25]]), (A, np.hstack([G, Bu]), C, [[0.25, 0]])
    for model in (
        control.ss(*noise_last),
        signal.StateSpace(*noise_last),
        control.ss(*noise_first, inputs=["gust", "u"]),
        control.ss(*noise_first, inputs=["w", "force"]),
    ):
        assert StateSpace.from_system(model, Q=2, R=1) == plant
    assert StateSpace.from_system(control.ss(*noise_first), known_inputs=[1], Q=2, R=1) == plant
    assert StateSpace.from_system(control.ss(A, Bu, C, 0), G=G, H=H, Q=2, R=1) == plant
    with pytest.raises(sf.InputError, match="If every input is known, give G"):
        StateSpace.from_system(control.ss(A, Bu, C, 0), Q=np.eye(2), R=1)


def test_a_models_names_are_taken_on_request():
    model = control.ss(A, np.hstack([G, G]), C, 0, inputs=["u_drive", "w"], outputs=["gap"], states=["pos", "vel"])
    assert StateSpace.from_system(model, Q=1, R=1).readings is None
    plant = StateSpace.from_system(model, Q=1, R=1, named=True)
    assert (plant.readings, plant.inputs, plant.outputs) == (("gap",), ("u_drive",), ("pos", "vel"))
    assert StateSpace.from_system(control.ss(A, G, C, 0), Q=1, R=1, named=True).outputs is None


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("dt", "kalman"), [(0, "lqe"), (1, "dlqe")])
def test_the_gain_for_covariances_is_python_controls(seed, dt, kalman):
    rng = np.random.default_rng(seed)
    A, G, C, roots_of_Q, roots_of_R = (rng.standard_normal(shape) for shape in [(4, 4), (4, 3), (2, 4), (3, 3), (2, 2)])
    Q, R = roots_of_Q @ roots_of_Q.T, roots_of_R @ roots_of_R.T
    design = sf.design(StateSpace(A=A, G=G, C=C, Q=Q, R=R, dt=dt))
    noise = G @ Q @ G.T
    K, P, _ = getattr(control, kalman)(A, np.eye(4), C, (noise + noise.T) / 2, R, method="scipy")
    np.testing.assert_allclose(design.filter.K, K, rtol=1e-6)
    assert design.bounds["h2"] == pytest.approx(np.trace(P) ** 0.5, rel=1e-3)
    if dt:
        current = sf.design(sf.Problem(design.problem.plant, filter=CurrentObserver()))
        np.testing.assert_allclose(current.filter.K, K, rtol=1e-6)
        np.testing.assert_allclose(current.filter.M, P @ C.T @ np.linalg.inv(C @ P @ C.T + R), rtol=1e-6)


def test_the_example_of_matlabs_kalman_function():
    A, B, C = [[1.1269, -0.4940, 0.1129], [1, 0, 0], [0, 1, 0]], [[-0.3832], [0.5919], [0.5191]], [[1, 0, 0]]
    model = control.ss(A, np.hstack([B, B]), C, 0, dt=True)
    plant = StateSpace.from_system(model, Q=2.3, R=1, L=np.vstack([C, np.eye(3)]))
    design = sf.design(sf.Problem(plant, filter=CurrentObserver(), certificate=H2(each_output=True)))
    np.testing.assert_allclose(design.filter.M.ravel(), [0.5345, 0.5345, 0.0101, -0.4776], atol=5e-5)
    _, P, _ = control.dlqe(A, B, C, 2.3, 1)
    updated = P - np.outer(P[0], P[0]) / (P[0, 0] + 1)
    observed = sf.simulate(design, input=["sin(k / 5)"]).observed
    for number, variance in enumerate([updated[0, 0], *updated.diagonal()], 1):
        assert variance**0.5 <= design.bounds[f"h2_z{number}"] <= 1.001 * variance**0.5
        assert observed[f"h2_z{number}"] == pytest.approx(variance**0.5, rel=0.03)
