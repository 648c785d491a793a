"""Simulator, falsifier, runtime and C code, against the recursion written out site by site."""

import itertools
import shutil
import subprocess

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter_twod_nft import FornasiniMarchesini, FullOrder, Mixed, Nft

ALPHA = [0.25, 0.75]


@pytest.fixture(scope="module")
def design():
    rng = np.random.default_rng(0)

    def drawn(size, **shapes):
        return {name: size * rng.uniform(-1, 1, shape) for name, shape in shapes.items()}

    plant = FornasiniMarchesini(
        **drawn(0.3, A1=(2, 2), A2=(2, 2)),
        **drawn(0.1, Ad1=(2, 2), Ad2=(2, 2)),
        **drawn(1, B1=(2, 2), B2=(2, 2), C=(2, 2), D=(2, 2), L=(2, 2)),
        d1=2,
        d2=3,
    )
    loop = Nft(
        **drawn(0.3, BDelta1=(2, 1), BDelta2=(2, 1), DDelta=(2, 1), CDelta=(2, 2), Dz=(2, 2), DDeltaz=(2, 1)),
        vertex=[drawn(1, Delta=(1, 2)), drawn(1, Delta=(1, 2))],
    )
    given = FullOrder(**drawn(0.3, Af1=(3, 3), Af2=(3, 3)), **drawn(1, Bf1=(3, 2), Bf2=(3, 2), Cf=(2, 3)))
    return sf.design(sf.Problem(plant, loop, given, Mixed()))


def site_by_site(design, alpha, w, x0=0, xhat0=0):
    """y, z and zhat. Negative indices reach the padding, which stays zero."""
    P, U, F = design.problem.plant, design.problem.uncertainty, design.filter
    Delta = sum(weight * vertex["Delta"] for weight, vertex in zip(alpha, U.vertex, strict=True))
    rows, columns, _ = w.shape
    w = np.pad(w, ((0, 4), (0, 4), (0, 0)))
    x, y, p, f = (np.zeros((rows + 4, columns + 4, size)) for size in (2, 2, 1, 3))
    x[0, 0], f[0, 0] = x0, xhat0
    for i, j in itertools.product(range(rows), range(columns)):
        left, up = (i, j - 1), (i - 1, j)
        x[i, j] += P.A1 @ x[left] + P.Ad1 @ x[i, j - 1 - P.d1] + P.B1 @ w[left] + U.BDelta1 @ p[left]
        x[i, j] += P.A2 @ x[up] + P.Ad2 @ x[i - 1 - P.d2, j] + P.B2 @ w[up] + U.BDelta2 @ p[up]
        p[i, j] = Delta @ (U.CDelta @ x[i, j] + U.Dz @ w[i, j]) / (1 - (Delta @ U.DDeltaz).item())
        y[i, j] = P.C @ x[i, j] + P.D @ w[i, j] + U.DDelta @ p[i, j]
        f[i, j] += F.Af1 @ f[left] + F.Bf1 @ y[left] + F.Af2 @ f[up] + F.Bf2 @ y[up]
    return {name: u[:rows, :columns] for name, u in {"y": y, "z": x @ P.L.T, "zhat": f @ F.Cf.T}.items()}


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [(1, 1), (1, 9), (9, 1), (3, 2), (7, 17), (17, 8)])
def test_the_simulator_follows_the_recursion(design, horizon):
    start = {"x0": [1, -2], "xhat0": [3, 0, 1]}
    run = sf.simulate(design, horizon=horizon, alpha=ALPHA, disturbance=["sin(i*j + i)", "1"], **start)
    assert run.signals["w"][-1, 0].tolist() == pytest.approx([np.sin(horizon[0] - 1), 1])
    for name, expected in site_by_site(design, ALPHA, run.signals["w"], **start).items():
        np.testing.assert_allclose(run.signals[name], expected, atol=1e-12)


def test_gains_are_observed_from_rest(design):
    displaced = sf.simulate(design, x0=[1e3, 0])
    assert displaced.observed == sf.simulate(design).observed
    assert "from rest" in displaced.notes[0]


def test_a_zero_disturbance_observes_nothing(design, tmp_path):
    run = sf.simulate(design, disturbance=[0, 0])
    run.plot(tmp_path / "plot.png")
    assert not run.observed
    assert "disturbance is zero" in run.notes[0]


@pytest.mark.slow
def test_a_million_sites_are_simulated_filtered_and_drawn(design, tmp_path):
    run = sf.simulate(design, horizon=[1024, 1024])
    assert run.signals["zhat"].shape == (1024, 1024, 2)
    assert all(0 < run.observed[measure] < bound for measure, bound in design.bounds.items())
    assert run.signals["error_gain"].max() <= design.lower_bounds["hinf"]
    np.testing.assert_array_equal(design.run(run.signals["y"]).z, run.signals["zhat"])
    titles = {panel.get_title() for panel in run.plot(tmp_path / "plot.png").axes}
    assert {"estimate", "error", "error gain"} <= titles


def test_a_saved_simulation_lists_the_sites_row_by_row(design, tmp_path):
    run = sf.simulate(design, horizon=[3, 4])
    run.save(tmp_path / "run.csv")
    saved = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert saved[["i", "j"]][6].tolist() == (1, 2)
    np.testing.assert_array_equal(saved["y2"].reshape(3, 4), run.signals["y"][..., 1])


def test_the_reported_wave_attains_the_reported_gain(design):
    case = design.worst_cases["hinf"]
    wave = np.exp(1j * np.tensordot(case.details["frequencies"], np.indices((40, 40)), 1))[..., None]

    def settled_error(w):
        signals = site_by_site(design, case.details["alpha"], w)
        return (signals["z"] - signals["zhat"])[-1, -1]

    response = [settled_error(wave.real * unit) + 1j * settled_error(wave.imag * unit) for unit in np.eye(2)]
    assert np.linalg.norm(response, 2) == pytest.approx(case.value, rel=1e-4)


def test_the_reported_peak_is_that_of_the_impulse_response(design):
    case, i, j = design.worst_cases["energy_to_peak"], *np.indices((40, 40))
    responses = np.zeros((2, 79, 2), complex)  # input, anti-diagonal, output
    for response, unit in zip(responses, np.eye(2), strict=True):
        signals = site_by_site(design, case.details["alpha"], (i + j == 0)[..., None] * unit)
        phase = np.exp(-1j * case.details["frequency"] * j)[..., None]
        np.add.at(response, i + j, phase * (signals["z"] - signals["zhat"]))
    assert np.linalg.norm(responses.reshape(-1, 2), 2) == pytest.approx(case.value, rel=1e-6)


def test_the_peak_search_shortens_huge_delays_and_says_so(design):
    problem = attrs.evolve(design.problem, plant=design.problem.plant.replace(d1=10**6))
    case = problem.simulation.falsify(problem, ["energy_to_peak"])["energy_to_peak"]
    assert "with the delays (15, 3)" in case.description
    assert 0 < case.value <= design.bounds["energy_to_peak"]


def test_filtering_row_by_row_changes_nothing(design):
    y, live = np.random.default_rng(0).normal(size=(6, 11, 2)), design.start()
    rows = [live.step(y[0]), *live.run(y[1:4]).z, *map(live.step, y[4:])]
    np.testing.assert_array_equal(rows, design.run(y).z)


def test_an_estimate_uses_only_readings_above_and_to_the_left(design):
    y = np.zeros((4, 4, 2))
    y[1, 2] = 1
    reached = np.argwhere(design.run(y).z.any(axis=2)).tolist()
    assert reached == [[1, 3], [2, 2], [2, 3], [3, 2], [3, 3]]


DRIVER = """
#include <stdio.h>
#include "grid.h"

int main(void)
{
    grid_state state[COLUMNS];
    double y[COLUMNS * GRID_MEASUREMENTS], z[COLUMNS * GRID_OUTPUTS];

    grid_init(state, COLUMNS);
    while (fread(y, sizeof y, 1, stdin) == 1) {
        grid_row(state, COLUMNS, y, z);
        fwrite(z, sizeof z, 1, stdout);
    }
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize(("example", "columns"), [(None, 37), ("twod_nft/image", 1)])
def test_the_c_code_agrees_with_run(design, example, columns, tmp_path):
    design = sf.design(example, falsify=False) if example else design
    design.export(tmp_path / "grid.h", to="c")
    (tmp_path / "main.c").write_text(DRIVER)
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-DCOLUMNS={columns}"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    y = np.random.default_rng(0).normal(size=(20, columns, design.problem.sizes["p"]))
    output = subprocess.run([tmp_path / "main"], input=y.tobytes(), capture_output=True, check=True).stdout
    np.testing.assert_allclose(np.frombuffer(output), design.run(y).z.ravel(), atol=1e-12)


def test_the_c_code_takes_no_step(design, tmp_path):
    with pytest.raises(sf.InputError, match="Leave out --step"):
        design.export(tmp_path / "grid.h", to="c", step=0.1)
