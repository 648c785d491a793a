"""Exported C among missing readings, other compilers' habits and other headers."""

import shutil
import subprocess

import numpy as np
import pytest

import surefilter as sf
from surefilter._design.result import runtime_of
from surefilter.lti import FullOrder, StateSpace

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

STREAM = """
#include <stdio.h>
#include "f.h"
int main(void) {
    double v[F_MEASUREMENTS + F_INPUTS], z[F_OUTPUTS];
    f_state state;
    f_init(&state);
    while (fread(v, sizeof v, 1, stdin)) {
#if F_INPUTS
        f_step(&state, v, v + F_MEASUREMENTS, z);
#else
        f_step(&state, v, z);
#endif
        fwrite(z, sizeof z, 1, stdout);
    }
}
"""
ROWS = """
#include <stdio.h>
#include "f.h"
int main(void) {
    double y[5 * F_MEASUREMENTS], z[5 * F_OUTPUTS];
    f_state state[5];
    f_init(state, 5);
    while (fread(y, sizeof y, 1, stdin)) f_row(state, 5, y, z), fwrite(z, sizeof z, 1, stdout);
}
"""


def build(folder, source, *flags, compiler="cc"):
    (folder / "main.c").write_text(source)
    command = [compiler, "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", *flags, "main.c", "-o", "main"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def output(folder, source, values, *flags):
    built = build(folder, source, *flags)
    assert built.returncode == 0, built.stderr
    return np.frombuffer(subprocess.check_output([folder / "main"], input=values.tobytes()))


def observer(dt):
    A = [[0.9, 0.1], [0, 0.8]] if dt else [[0, 1], [-4, -0.4]]
    plant = StateSpace(A=A, B=np.eye(2, 4), C=[[1, 0], [1, 1]], D=0.1 * np.eye(2, 4, 2), Bu=[0, 1], Du=[0.5, 0], dt=dt)
    return sf.design(sf.Problem(plant), falsify=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [0, 0.05, "lti/tracking", "lti/polytope_peak", "networked_quant/drive_packet_loss", "hiv_aem/hiv_known"]
)
def test_nan_is_a_missing_reading_as_in_run_even_with_fast_math(designed, tmp_path, name):
    design = designed(name) if isinstance(name, str) else observer(name)
    runtime, rng = runtime_of(design), np.random.default_rng(0)
    design.export(tmp_path / "f.h", to="c", step=0.05 if runtime.period == 0 else None)
    v, p = rng.standard_normal((100, runtime.measurements + runtime.inputs)), runtime.measurements
    v[rng.random(v.shape) < 0.3] = v[0] = np.nan
    t, u = (runtime.period or 0.05) * np.arange(100), v[:, p:] if runtime.inputs else None
    expected = design.run(v[:, :p], t, u).z.ravel()
    found = output(tmp_path, STREAM, v, "-O2", "-ffast-math")
    np.testing.assert_allclose(found, expected, atol=1e-10 * np.abs(expected).max())


def test_a_filter_for_an_uncertain_plant_reads_its_input_as_in_run(tmp_path):
    plant = StateSpace(A=0.5, C=1, Q=1, R=0.1, Bu=1, Du=0.5, dt=1)
    given = FullOrder(Af=0.1, Bf=[0.4, 0.8], Cf=0.2, Df=[0.8, -0.4], input_size=1)
    design = sf.design(sf.Problem(plant, sf.Polytope(vertex=[{"A": 0.4}, {"A": 0.6}]), given), falsify=False)
    design.export(tmp_path / "f.h", to="c")
    v = np.array([[1, 2], [np.nan, 3], [4, np.nan]])
    expected = [0, 0.2 * 2 + 0.8 - 1.2, 0.2 * 3 + 3.2 - 1.2]
    np.testing.assert_allclose(output(tmp_path, STREAM, v), expected, atol=1e-14)
    np.testing.assert_allclose(design.run(v[:, 0], u=v[:, 1]).z.ravel(), expected, atol=1e-14)


def test_nan_is_a_missing_reading_in_a_grid(designed, tmp_path):
    design = designed("twod_nft/image")
    design.export(tmp_path / "f.h", to="c")
    y = np.random.default_rng(0).standard_normal((4, 5, 1))
    y[1, 2] = np.nan
    np.testing.assert_allclose(output(tmp_path, ROWS, y, "-O2", "-ffast-math"), design.run(y).z.ravel(), atol=1e-12)


@pytest.mark.parametrize(("name", "source"), [("lti/hinf_discrete", STREAM), ("twod_nft/image", ROWS)], ids=["1", "2"])
def test_a_short_double_is_refused_unless_it_is_accepted(designed, tmp_path, name, source):
    designed(name).export(tmp_path / "f.h", to="c")
    short = "#include <float.h>\n#undef DBL_MANT_DIG\n#define DBL_MANT_DIG 24\n" + source
    assert "needs a 64-bit double" in build(tmp_path, short).stderr
    assert build(tmp_path, short, "-DF_ALLOW_SHORT_DOUBLE").returncode == 0


@pytest.mark.parametrize("names", [("filter", "filter"), ("filter", "Filter"), ("фильтр", "滤波")])
def test_a_different_filter_of_the_same_name_does_not_compile(designed, tmp_path, names):
    for folder, name, design in zip("ab", names, (designed("lti/hinf_discrete"), observer(1)), strict=True):
        (tmp_path / folder).mkdir()
        design.export(tmp_path / folder / f"{name}.h", to="c")
    first, second, main = f'#include "a/{names[0]}.h"\n', f'#include "b/{names[1]}.h"\n', "int main(void) {}\n"
    assert build(tmp_path, first + first + main).returncode == 0
    assert "A different filter is already named" in build(tmp_path, first + second + main).stderr


@pytest.mark.skipif(not shutil.which("avr-gcc"), reason="needs avr-gcc")
def test_fifteen_states_fit_the_ram_of_an_atmega328p(tmp_path):
    A, G, C = (np.kron(np.eye(5), M) for M in ([[1, 0.01, 0], [0, 1, 0.01], [0, 0, 1]], [[0], [0], [0.1]], [1, 0, 0]))
    plant = StateSpace(A=A, B=np.hstack([G, 0 * G]), C=C, D=np.eye(5, 10, 5), dt=0.01)
    sf.design(sf.Problem(plant), falsify=False).export(tmp_path / "f.h", to="c")
    source = '#include "f.h"\nf_state s; double y[5], z[15];\n'
    source += "int main(void) { f_init(&s); for (;;) f_step(&s, y, z); }\n"
    built = build(tmp_path, source, "-mmcu=atmega328p", "-Os", "-DF_ALLOW_SHORT_DOUBLE", compiler="avr-gcc")
    assert built.returncode == 0, built.stderr
