import shutil
import subprocess

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import surefilter as sf
from surefilter_grn_l2linf import Hill, NetworkSimulator

GENE = {
    "A1": 1, "A2": 0.5, "B": -30, "D": 0.4, "B0": 32, "hill": 2, "threshold": 20, "tau1": 0, "tau2": 0,
    "Av1": [[1, 0]], "C1": 2, "Cv1": [[0, 0.5]], "C2": 3, "Cv2": [[0, 0.5]], "Hm": 1, "Hp": 0.1, "E2": 0.1, "F2": 0.1,
}  # fmt: skip


@pytest.fixture(scope="module")
def design():
    return sf.design(sf.Problem(Hill(**GENE)), falsify=False)


def test_the_equilibriums_readings_give_the_equilibrium(design):
    m, p = design.problem.plant.equilibrium()
    assert m == pytest.approx(32 - 30 * p**2 / (400 + p**2))
    estimates = design.run(np.tile([2 * m, 3 * p], (50, 1)), np.arange(50) * 0.01)
    np.testing.assert_allclose(estimates.z, np.tile([m, 0.1 * p], (50, 1)), rtol=1e-9)
    assert estimates.covered.all()


def test_a_long_gap_is_not_covered(design):
    assert list(design.run(np.ones((3, 2)), [0, 0.001, 50]).covered) == [True, True, False]


def test_the_simulator_follows_the_equations_in_concentrations(design):
    def drift(t, x):
        return [-x[0] - 30 * x[1] ** 2 / (400 + x[1] ** 2) + 32 + np.sin(t), -0.5 * x[1] + 0.4 * x[0]]

    run = sf.simulate(design, x0=[5, 40], horizon=4, step=0.002, paths=1, disturbance=["sin(t)", "0"])
    exact = solve_ivp(drift, (0, 4), [5, 40], t_eval=run.signals["t"], rtol=1e-9).y.T * [1, 0.1]
    np.testing.assert_allclose(run.signals["z"][..., 0], exact, rtol=2e-3)
    assert any("second run" in note for note in run.notes)


def test_a_simulation_needs_no_table(design, tmp_path):
    assert design.problem.simulation == NetworkSimulator()
    run = sf.simulate(design)
    assert 0 < run.observed["energy_to_peak"] < design.bounds["energy_to_peak"]
    run.plot(tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_C_filter_agrees_with_run(design, tmp_path):
    design.export(tmp_path / "gene.h", to="c", step=0.01)
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "gene.h"
        int main(void) {
            gene_state state;
            gene_init(&state);
            for (int k = 0; k < 40; ++k) {
                double y[2] = {30 + k, 50 - k}, z[2];
                gene_step(&state, y, z);
                printf("%.17g %.17g\\n", z[0], z[1]);
            }
            return 0;
        }
    """)
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    k = np.arange(40)
    expected = design.run(np.column_stack([30 + k, 50 - k]), 0.01 * k).z
    np.testing.assert_allclose(np.loadtxt(printed.splitlines()), expected, rtol=1e-9)
