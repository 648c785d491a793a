"""The method that uses the length of the delay."""

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter_globlin_h2hinf import Hinf, Interpolated, Linear, Mixed, Nonlinear, Residuals, Vertices

ZERO = Linear(Af=-1, Bf=0, Cf=0)
SEGMENTS = Hinf(method="segments")


def late(**keys):
    return Vertices(**{"A0": -1, "A1": -2, "B": 1, "Q0": 1, "G": 1, "tau_max": 0.3} | keys)


def designed(plant, residuals=None, certificate=SEGMENTS):
    return sf.design(sf.Problem(plant, residuals, ZERO, certificate))


@pytest.mark.parametrize("tau", [0.05, 0.3, 0.8])
def test_the_bound_is_above_the_gain_of_every_constant_delay(tau):
    s, delays = 1j * np.linspace(0, 20, 4001), np.linspace(0, tau, 21)[:, None]
    gain = np.abs(1 / (s + 1 + 2 * np.exp(-s * delays))).max()
    design = designed(late(tau_max=tau), certificate=Hinf(method="segments", r=4))
    assert gain <= design.bounds["hinf"] <= 1.3 * gain
    assert design.lower_bounds["hinf"] == pytest.approx(gain, rel=1e-3)
    assert "every deterministic delay" in design.guarantee


def test_a_delay_that_destabilises_gets_no_bound():
    assert designed(late(tau_max=1.21)).status == "infeasible"  # the limit is 2 pi / sqrt(27) = 1.2092


def test_it_is_no_worse_than_the_default():
    plant = late(A0=-3, A1=1, C0=0.5, tau_max=5, tau_rate=0.3)
    assert designed(plant).bounds["hinf"] <= 1.002 * designed(plant, certificate=Hinf()).bounds["hinf"]


@pytest.mark.parametrize("A0", [0, 0.5])
def test_a_plant_may_be_held_only_by_its_delayed_term(A0):
    design = designed(late(A0=A0, C0=0.3, tau_max=0.1))
    quiet = designed(late(A0=A0, tau_max=0.1))
    assert 1.01 * quiet.lower_bounds["hinf"] < design.lower_bounds["hinf"] <= design.bounds["hinf"]  # it sees the noise
    assert design.baseline.bounds["hinf"] == pytest.approx(design.bounds["hinf"], rel=1e-3)
    assert 0 < sf.simulate(design, paths=20).observed["hinf"] <= design.bounds["hinf"]


def test_a_plant_that_is_unstable_without_its_delay_is_refused_early():
    assert "stable without its delay, and A0 + A1 has the mode 1" in designed(late(A0=3)).reason


@pytest.mark.parametrize(
    ("plant", "residuals", "noisy"),
    [
        (late(J0=1), None, False),  # the sensor's noise does not move x
        (late(vertex=[{}, {"C1": 0.3}]), None, True),
        (late(), Residuals(e2=0.2), True),
        (
            Nonlinear(f="-2*xd1", g=1, h="x1**2", q="x1", G=1, box=[-0.3, 0.3], tau_max=0.3, vertex_parameters=0),
            None,
            True,
        ),
    ],
)
def test_noise_on_any_vertex_or_channel_is_paid_for(plant, residuals, noisy):
    assert ("delay.U1" in designed(plant, residuals).witness) == noisy


def test_the_witness_serves_no_longer_delay():
    design = attrs.evolve(designed(late()), worst_cases={})
    longer = attrs.evolve(design.problem, plant=late(tau_max=0.4))
    assert sf.verify(attrs.evolve(design, problem=longer)).status == "unverified"


@pytest.mark.parametrize("plant", [late(), late(A0=0.5)])
def test_the_default_names_this_method_when_it_fails(plant):
    assert 'method = "segments"' in designed(plant, certificate=Hinf(r=3)).reason
    assert "segments" not in designed(plant.replace(A0=3), certificate=Hinf()).reason


@pytest.mark.slow
@pytest.mark.parametrize("delay", [lambda t: 0.3, lambda t: 0.1 * (t % 3)], ids=["constant", "sawtooth"])
def test_the_bound_holds_in_a_simulation_of_its_own(delay):
    design = sf.design("globlin_h2hinf/short_delay")
    Af, Bf, Cf = (design.filter[name].item() for name in ("Af", "Bf", "Cf"))
    frequencies, step, steps, paths = np.array([0, 1, 2, 3, 4, 6])[:, None], 0.002, 6000, 30
    rng = np.random.default_rng(0)
    ratios = []
    for angle in np.linspace(0, np.pi, 4, endpoint=False):
        x = np.zeros((steps + 1, len(frequencies), paths))
        xh = error = disturbance = 0
        for k in range(steps):
            wave, xd = np.cos(frequencies * k * step), x[max(k - round(delay(k * step) / step), 0)]
            dW = np.sqrt(step) * rng.standard_normal(paths)
            x[k + 1] = x[k] + (-x[k] - 2 * xd + np.cos(angle) * wave) * step + 0.4 * x[k] * dW
            xh = xh + (Af * xh + Bf * (x[k] + 0.3 * np.sin(angle) * wave)) * step
            error, disturbance = error + (x[k + 1] - Cf * xh) ** 2, disturbance + wave**2
        ratios.append(np.sqrt(error.mean(axis=1) / disturbance[:, 0]).max())
    assert 0.8 * design.bounds["hinf"] <= max(ratios) <= design.bounds["hinf"]


@pytest.mark.parametrize(
    ("plant", "structure", "build", "key", "words"),
    [
        (late(), None, lambda: Mixed(gamma=1, method="segments"), "certificate.method", "only from rest"),
        (late(tau_max=0), None, lambda: SEGMENTS, "certificate.method", "tau_max is 0"),
        (late(), Interpolated(points=0), lambda: SEGMENTS, "certificate.method", "globlin_h2hinf.linear"),
        (late(), None, lambda: Hinf(method="segments", r=0), "r", "at least 1"),
        (late(), None, lambda: Hinf(pieces=257), "pieces", "at most 256"),
        (late(), Interpolated(points=0), lambda: Hinf(method="paper", r=2), "certificate.r", "paper's method"),
        (late(), Interpolated(points=0), lambda: Hinf(method="paper", pieces=32), "certificate.pieces", "paper's"),
        (late(), Interpolated(points=0), lambda: Hinf(method="paper", exit=True), "certificate.exit", "paper's"),
        (
            Vertices(A0=-np.eye(3), B=[1, 1, 1], Q0=[[1, 0, 0]], G=np.eye(3), tau_max=1),
            None,
            lambda: Hinf(method="segments", r=10),
            "certificate.r",
            "limit is 10000",
        ),
    ],
)
def test_refusals(plant, structure, build, key, words):
    with pytest.raises(sf.InputError, match=words) as caught:
        sf.Problem(plant, None, structure, build())
    assert caught.value.key == key
