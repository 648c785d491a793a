"""The exported C, compiled with every warning as an error."""

import shutil
import subprocess

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter.equations import Model, Observer

pytestmark = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="there is no compiler")

WARNINGS = [
    "-Wall",
    "-Wextra",
    "-pedantic",
    "-Wshadow",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Wundef",
    "-Wcast-qual",
    "-Werror",
]
C99, CPP = ["cc", "-std=c99"], ["c++", "-x", "c++", "-std=c++11"]
DRIVER = """
#include <stdio.h>
#include "HEADER.h"
#include "HEADER.h"

static int take(REAL *values, int count)
{
    double value;
    for (int i = 0; i < count; ++i) {
        if (scanf("%lf", &value) != 1) return 0;
        values[i] = (REAL)value;
    }
    return 1;
}

int main(int arguments, char **words)
{
    HEADER_state state;
    REAL row[MACRO_MEASUREMENTS + MACRO_INPUTS], z[MACRO_OUTPUTS];
    (void)words;
    HEADER_init(&state);
    if (arguments > 1 && !take(state.x, MACRO_STATES)) return 1;
    while (take(row, MACRO_MEASUREMENTS + MACRO_INPUTS)) {
#if MACRO_INPUTS
        HEADER_step(&state, row, row + MACRO_MEASUREMENTS, z);
#else
        HEADER_step(&state, row, z);
#endif
        for (int i = 0; i < MACRO_OUTPUTS; ++i) printf("%.17g ", (double)z[i]);
        for (int i = 0; i < MACRO_OUTPUTS; ++i) printf("%.17g ", state.band[i]);
        printf("%d\\n", state.covered);
    }
    return 0;
}
"""


def build(design, folder, *flags, compiler=C99, name="model"):
    design.export(folder / f"{name}.h", to="c")
    real = "float" if design.filter.precision == "float32" else "double"
    (folder / "main.c").write_text(DRIVER.replace("HEADER", name).replace("MACRO", name.upper()).replace("REAL", real))
    command = [*compiler, *WARNINGS, "-O1", *flags, "main.c", "-o", "main", "-lm"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def compiled(design, folder, y, u, *flags, start=(), **options):
    """z, its bands and the flag at each sample."""
    built = build(design, folder, *flags, **options)
    assert built.returncode == 0, built.stderr
    numbers = " ".join(map(repr, [*map(float, start), *np.hstack([y, u]).ravel().tolist()]))
    output = subprocess.check_output([folder / "main", *["start"] * bool(len(start))], input=numbers, text=True)
    rows = np.loadtxt(output.splitlines(), ndmin=2)
    return *np.hsplit(rows[:, :-1], 2), rows[:, -1] == 1


def assert_like_run(design, folder, samples=300, **options):
    """With lost readings, an outage, an outlier and a bad input."""
    signals, rng = sf.simulate(design, paths=1, horizon=samples).signals, np.random.default_rng(0)
    y = signals["y"][..., 0].copy()
    u = signals["u"][..., 0].copy() if "u" in signals else np.zeros((samples, 0))
    y[20:100][rng.random(y[20:100].shape) < 0.2] = y[40:52] = np.nan
    y[-40] += 100 * (1 + np.abs(y[-40]))
    u[-10] = np.nan
    expected = design.run(y, None, u if u.size else None)
    z, bands, covered = compiled(design, folder, y, u, "-ffp-contract=off", **options)

    tolerance = 1e-4 if design.filter.precision == "float32" else 1e-11
    assert (np.abs(z - expected.z) <= tolerance * np.abs(expected.z).max(axis=0)).all()
    assert np.array_equal(covered, expected.covered) and covered[:20].all()
    wanted = [column for name, column in expected.columns.items() if name.startswith("bound_")]
    np.testing.assert_allclose(bands, np.transpose(wanted), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "precision", "compiler"),
    [
        ("battery", "float32", C99),
        ("building", "float64", CPP),
        ("tilt", "float32", CPP),
        ("altitude", "float64", C99),
        ("sideslip", "float64", C99),
        ("tracking_peak", "float64", C99),
        ("toggle_switch", "float32", C99),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_the_c_gives_what_run_gives(quick, tmp_path, name, precision, compiler):
    assert_like_run(quick(name, precision), tmp_path, compiler=compiler)


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "header", "compiler"), [("float32", "x", C99), ("float64", "d_table", CPP)])
def test_no_name_and_no_title_can_break_the_code(tmp_path, precision, header, compiler):
    """Keywords, macros, the header's own names, other alphabets, every function, and both kinds of noise."""
    model = Model(
        period=0.1,
        states={
            "int": {
                "rate": "-int + 0.1*sin(θ) - -0.1*cos(M_PI*int) + errno + NAN",
                "range": [-3, 3],
                "unit": "*/ #error",
            },
            "θ": {
                "rate": "-2*θ + 0.1*table_ocv + 0.01*(theta - (int - 1))/(2/(3*sin))",
                "range": [-2, 2],
                "unit": "??/",
            },
        },
        inputs={"errno": [-1, 1], "unused": [0, 0]},
        parameters={"M_PI": [0.9, 1.1], "theta": -0.5, "sin": 2, "速度": 1e-3},
        disturbances={"NAN": {"sigma": 0.1}},
        define={
            "ocv": {"of": "int", "table": [[-1, 0], [0, 1], [2, 1.5]]},
            "table_ocv": "ocv + abs(θ)^1.5/9 + min(int, θ)/9 - max(θ, pi)^-2 + tanh(int)^3/9 + 速度",
        },
        sensors={"clip": {"is": "int + NAN", "sigma": 0.1}, "z": {"is": "θ", "peak": 0.1, "every": 3}},
        outputs={"step": "sqrt(4 + int) + exp(θ)*log(5 + θ) + tan(θ/2) + atan(int) + (4 + int)^M_PI", "init": 1},
    )
    design = sf.design(
        sf.Problem(model, filter=Observer(precision=precision), title="*/ int main; /*\\"), falsify=False
    )
    assert_like_run(design, tmp_path, compiler=compiler, name=header)
    assert f"{header.upper()}_Z_theta2," in (tmp_path / f"{header}.h").read_text()


@pytest.mark.slow
def test_the_header_reads_like_the_model(quick, tmp_path):
    design = quick("motor")
    design.export(tmp_path / "motor.h", to="c")
    header = (tmp_path / "motor.h").read_text()
    assert "f[0] = (u_V - p_R * x_i - p_K * x_w) / p_L;" in header
    assert f"#define MOTOR_BAND_w {design.bounds['peak_w']}\n" in header and "MOTOR_Z_w, /* rad/s */" in header
    with pytest.raises(sf.InputError, match=r"proved for its period of 0\.001"):
        design.export(tmp_path / "motor.h", to="c", step=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("precision", "flags", "message"),
    [
        ("float32", ["-ffast-math"], "fast-math voids"),
        ("float64", ["-ffinite-math-only"], "fast-math voids"),
        ("float64", ["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"], "proved for a 64-bit double"),
        ("float32", ["-U__FLT_EVAL_METHOD__", "-D__FLT_EVAL_METHOD__=2"], "excess precision"),
    ],
)
def test_a_build_that_voids_the_proof_is_refused(quick, tmp_path, precision, flags, message):
    built = build(quick("battery", precision), tmp_path, *flags)
    assert built.returncode and message in built.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["battery", "pendulum", "motor"])
def test_the_compiled_float32_filter_meets_its_worst_case(quick, tmp_path, name):
    design = quick(name, "float32")
    problem = attrs.evolve(design.problem, filter=design.filter)
    cases = problem.simulation.falsify(problem, list(design.bounds))
    measure = f"peak_{problem.certificate.minimize[0]}"
    case = cases[measure].details
    z, _, covered = compiled(design, tmp_path, case["readings"], case["inputs"], "-O2", start=case["start"])
    error = abs(z[-1, list(design.bounds).index(measure)] - case["truth"])
    assert covered.all() and 0.75 * design.bounds[measure] < cases[measure].value <= error <= design.bounds[measure]
