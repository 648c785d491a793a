import numpy as np
import pytest
from scipy import signal

import surefilter as sf
from surefilter.lti import Hinf, StateSpace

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


@pytest.mark.parametrize(
    ("model", "cure"), [(control.tf([1], [1, 1]), "ss"), (signal.ZerosPolesGain([], [-1], 1), "to_ss")]
)
@pytest.mark.parametrize("use", [StateSpace.from_system, sf.design])
def test_a_transfer_function_is_told_to_convert(model, cure, use):
    with pytest.raises(sf.InputError, match=f"Convert it with .*{cure}"):
        use(model)
