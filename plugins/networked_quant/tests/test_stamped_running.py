"""Filters for a Markov link on recordings, in the simulator, and as C."""

import pickle
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner

import surefilter as sf
from surefilter._cli import main
from surefilter_networked_quant import Channel, Linear, Stamped, Stochastic, fit_channel
from surefilter_networked_quant._simulator import drawn_ages

NAN = np.nan
TWO_SENSORS = Stochastic(A=0.5, B=[[1, 0]], C=[[1], [2]], D=[[0, 0.1], [0, -0.3]], L=1, dt=1)
LATE = Channel(fates=[0, 2, "lost", "lost"], transition=[[16, 0, 4, 0], [1, 1, 1, 0], [2, 1, 0, 2], [2, 1, 0, 2]])
PROBLEMS = {
    "observer": sf.Problem(TWO_SENSORS.replace(A=1), LATE, Stamped(feedthrough=True)),
    "switching": sf.Problem(TWO_SENSORS.replace(E=0.1), LATE, Stamped()),
    "lossless": sf.Problem(TWO_SENSORS, Channel(), Stamped()),
    "blind": sf.Problem(
        Stochastic(A=0.5, B=1, C=1, L=1, dt=1),
        Channel(loss_probability=0.1, mean_burst=4, delay_probability=0.1),
        Linear(Af=0.2, Bf=0.3),
    ),
}


@cache
def designed(name):
    return sf.design(PROBLEMS[name], falsify=False)


def drawn(channel, steps):
    """Ages, with NaN for a loss."""
    draws = drawn_ages(channel.chain, 1, np.random.default_rng(0))
    ages = np.array([next(draws)[0] for _ in range(steps)])
    return np.where(ages < 0, NAN, ages)


def readings(ages, sensors=2):
    y = np.random.default_rng(0).standard_normal((len(ages), sensors))
    return np.where(np.isnan(ages)[:, None], NAN, y)


def test_the_simulator_draws_the_chain():
    ages = drawn(LATE, 10_000)
    seq = np.flatnonzero(~np.isnan(ages))
    fit = fit_channel(seq)
    assert (fit.loss_probability, fit.mean_burst) == pytest.approx((LATE.chain.loss_share, 1 / 0.6), rel=0.05)
    assert np.mean(ages == 2) == pytest.approx(LATE.chain.stationary[1], rel=0.1)


@pytest.mark.parametrize("name", ["observer", "switching"])
def test_every_way_of_writing_a_loss_gives_the_same_covered_estimates(name):
    design, ages = designed(name), drawn(LATE, 2000)
    ages[:2] = 0
    y, t, arrived = readings(ages), np.arange(2000), ~np.isnan(ages)
    blanks = design.run(y, t, ages)
    assert blanks.covered.all()
    np.testing.assert_array_equal(design.run(y[arrived], t[arrived], ages[arrived]).z, blanks.z[arrived])
    for strange in (NAN, -1, 1, 0.5, 7):
        other = design.run(np.nan_to_num(y, nan=5), t, np.where(arrived, ages, strange))
        np.testing.assert_array_equal(other.z, blanks.z)
        assert other.covered.all()


def test_a_live_filter_counts_losses_across_steps_and_pickles():
    design, ages = designed("switching"), np.array([0, NAN, NAN, NAN, 2, 0, *[NAN] * 20, 0])
    y, live, steps = readings(ages), design.start(), []
    for reading, age in zip(y, ages, strict=True):
        steps.append((live.step(reading, u=age)[0], live.covered))
        live = pickle.loads(pickle.dumps(live))
    whole = design.run(y, u=ages)
    np.testing.assert_allclose(steps, np.column_stack([whole.z, whole.covered]))
    assert live.warnings == whole.warnings


@pytest.mark.parametrize(
    ("stretch", "reason"),
    [([NAN] * 100, "all but excludes"), ([2], "no chance"), ([NAN, 0] * 50, "more packets are lost")],
)
def test_what_the_chain_excludes_is_not_covered_until_it_is_forgotten(stretch, reason):
    ages = np.array([0] * 50 + stretch + [0] * 100, float)
    estimates = designed("observer").run(readings(ages), u=ages)
    assert estimates.covered[:50].all() and not estimates.covered[50 + len(stretch)] and estimates.covered[-1]
    assert reason in estimates.warnings[-1]


def test_a_partly_blank_row_is_a_loss_that_is_not_covered():
    design, y = designed("observer"), readings(np.zeros(50))
    y[10, 0] = NAN
    partly = design.run(y, u=np.zeros(50))
    y[10] = NAN
    np.testing.assert_array_equal(partly.z, design.run(y, u=np.zeros(50)).z)
    assert not partly.covered[10] and partly.covered[-1]


def test_a_loss_on_a_link_that_has_none_is_predicted_and_not_covered():
    estimates = designed("lossless").run([[1, 2], [NAN, NAN], [1, 2]])
    assert estimates.covered.tolist() == [True, False, False]
    assert estimates.z[2] == pytest.approx(0.5 * estimates.z[1])


def test_a_linear_filter_is_covered_in_the_bursts_of_its_chain_but_not_in_an_outage():
    design = designed("blind")
    y = readings(drawn(design.problem.uncertainty, 5000), sensors=1)
    assert design.run(y).covered.all()
    y[100:200] = NAN
    assert not design.run(y).covered[199]
    assert design.to_scipy().A.shape == (1, 1)


def test_run_sets_the_recordings_losses_beside_the_chains_and_says_that_the_bound_is_a_mean():
    ages = np.array([0, 0, 0, NAN, NAN] * 4)
    first, last = designed("switching").run(readings(ages), u=ages).warnings
    assert "does not cover any one outage" in first
    assert "recording loses 40 % of the packets, in bursts of 2 on average. The link's chain loses 26" in last


def test_where_a_linear_filters_blanks_are_not_covered_a_stamped_ones_are():
    """The linear filter's proof feeds it D v in a lost step, so on blanks it can exceed its bound many times."""
    plant, channel = Stochastic(A=0.5, B=1, C=0.1, D=1, L=1), Channel(loss_probability=0.2)
    lost = np.random.default_rng(0).random(500) < 0.2
    x = 2 - 2 * 0.5 ** np.arange(500)  # for v = 1
    y = np.where(lost, NAN, 0.1 * x + 1)
    for structure in Linear(), Stamped():
        design = sf.design(sf.Problem(plant, channel, structure), falsify=False)
        estimates = design.run(y)
        holds = np.sqrt(np.mean((x - estimates.z[:, 0]) ** 2)) <= design.bounds["hinf"]
        assert holds == estimates.covered[lost].any() == isinstance(structure, Stamped)
        assert ("networked_quant.stamped" in estimates.warnings[0]) == isinstance(structure, Linear)


def test_run_reads_the_table_that_simulate_writes(tmp_path):
    design, simulation = designed("observer"), sf.simulate(designed("observer"))
    design.save(tmp_path / "d.json")
    simulation.save(tmp_path / "s.csv")
    result = CliRunner().invoke(
        main, ["run", *(str(tmp_path / f) for f in ("d.json", "s.csv")), "-o", tmp_path / "o.csv"]
    )
    assert result.exit_code == 0, result.output
    found = np.genfromtxt(tmp_path / "o.csv", delimiter=",", names=True)
    np.testing.assert_allclose(found["z1"], simulation.columns["zhat1"], atol=1e-9)


def test_an_unstable_plant_is_simulated_only_while_rounding_allows():
    design = sf.design(sf.Problem(TWO_SENSORS.replace(A=2), filter=Stamped()), falsify=False)
    simulation = sf.simulate(design)
    assert not simulation.notes and simulation.observed["hinf"] <= design.bounds["hinf"]
    assert "rounding swamps" in sf.simulate(design, horizon=100).notes[0]


STREAM = """
#include <stdio.h>
#include "f.h"
int main(void) {
    double row[F_MEASUREMENTS + 1], z[F_OUTPUTS];
    f_state filter;
    f_init(&filter);
    while (fread(row, sizeof row, 1, stdin)) {
        f_step(&filter, row[0] < 0 ? NULL : row + 1, (int)row[0], z);
        fwrite(z, sizeof z, 1, stdout);
    }
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("name", ["observer", "switching", "lossless"])
def test_the_c_steps_the_filter_that_run_does(tmp_path, name):
    design, rng = designed(name), np.random.default_rng(0)
    design.export(tmp_path / "f.h", to="c")
    design.export(tmp_path / "f.mat", to="mat")
    ages, y = rng.integers(-2, 4, 300).astype(float), rng.standard_normal((300, 2))
    y[rng.random(y.shape) < 0.1] = NAN
    (tmp_path / "main.c").write_text(STREAM)
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O2", "-ffast-math"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    found = np.frombuffer(subprocess.check_output([tmp_path / "main"], input=np.column_stack([ages, y]).tobytes()))
    expected = design.run(np.where(ages[:, None] == 0, y, NAN)) if name == "lossless" else design.run(y, u=ages)
    np.testing.assert_allclose(found, expected.z.ravel(), atol=1e-10)
