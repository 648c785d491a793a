import csv
import os
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest

import surefilter as sf
from surefilter._parts.settings import with_settings
from surefilter._sweep.workers import completed

GRID = {"plant.A[2,2]": [-0.4, -0.2, 0.1], "plant.D[1,2]": [0.1, 0.3]}


class Inline(Executor):
    """Runs jobs at once, but fails those after the first `working`."""

    def __init__(self, working=100, failure=RuntimeError):
        self.calls, self.working, self.failure = 0, working, failure

    def submit(self, function, *arguments):
        future, self.calls = Future(), self.calls + 1
        if self.calls <= self.working:
            future.set_result(function(*arguments))
        else:
            future.set_exception(self.failure("lost"))
        return future


@pytest.fixture(scope="module")
def reference():
    return sf.sweep("lti/kalman", GRID, executor=Inline())


def test_each_point_is_a_row_and_equals_its_own_design(reference, designed):
    assert [row["status"] for row in reference.rows] == ["certified"] * 4 + ["infeasible"] * 2
    assert reference.rows[0]["h2"] == designed("lti/kalman").bounds["h2"]
    assert reference.rows[0]["h2"] < reference.rows[1]["h2"] < reference.rows[3]["h2"]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_the_number_of_workers_changes_nothing(reference, workers):
    assert sf.sweep("lti/kalman", GRID, workers=workers).rows == reference.rows


@pytest.mark.slow
def test_the_command_writes_a_table_and_a_plot(cli):
    cli("sweep", "lti/hinf_discrete", "--set", "plant.dt=-1:1:2", "-o", "out.csv", "--workers", 1)
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [(row["plant.dt"], row["status"]) for row in rows] == [("-1.0", "invalid"), ("1.0", "certified")]
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "out.png"]


@pytest.mark.parametrize(
    ("axis", "words"),
    [
        ("plant.dtt=0:1:2", "Did you mean 'dt'"),
        ("plant.A[3,1]=0:1:2", "no such entry"),
        ("plant.A[0,1]=1", "count from 1"),
        ("plant.dt=0:1", "START:STOP:COUNT"),
        ("plant.dt=-2:-1:2", "at least 0"),
        ("plant.dt=0:nan:2", "finite"),
        ("plant.dt=0:1:9999999", "COUNT"),
    ],
)
def test_a_bad_axis_is_refused_before_any_work(cli, axis, words):
    assert words in cli("sweep", "lti/kalman", "--set", axis, "-o", "out.csv", status=2).stderr
    assert not list(Path().iterdir())


def test_an_interrupted_sweep_resumes(reference, tmp_path, monkeypatch):
    def interrupted(function, jobs, workers, executor):
        yield from ((key, function(*jobs[key])) for key in list(jobs)[:4])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("surefilter._sweep.grid.completed", interrupted)
        sf.sweep("lti/kalman", GRID, output=tmp_path / "out.csv")
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5
    with (tmp_path / "out.csv.partial").open("a") as journal:
        journal.write('\n["cut sho')
    resumed = Inline()
    assert sf.sweep("lti/kalman", GRID, output=tmp_path / "out.csv", executor=resumed).rows == reference.rows
    assert resumed.calls == 2
    assert not (tmp_path / "out.csv.partial").exists()


def test_failed_points_are_rows_and_another_problem_does_not_reuse_finished_ones(tmp_path):
    rows = sf.sweep("lti/kalman", GRID, output=tmp_path / "out.csv", executor=Inline(working=2)).rows
    assert [row["status"] for row in rows] == ["certified"] * 2 + ["failed"] * 4
    other = Inline()
    sf.sweep("lti/hinf_discrete", GRID, output=tmp_path / "out.csv", executor=other, falsify=False)
    assert other.calls == 6


@pytest.mark.slow
def test_a_process_that_dies_fails_only_its_own_job():
    results = dict(
        completed(lambda number: os._exit(1) if number == 2 else number, {k: (k,) for k in range(5)}, 2, None)
    )
    assert isinstance(results.pop(2), Exception)
    assert results == {0: 0, 1: 1, 3: 3, 4: 4}


@pytest.mark.slow
def test_dask_gives_the_same_results_although_a_worker_dies(reference, designed, cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    flag = str(tmp_path / "died")

    class DiesOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if finish == "executing":
                try:
                    Path(flag).touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DiesOnce())
        assert sf.sweep("lti/kalman", GRID, executor=client.get_executor()).rows == reference.rows
        assert Path(flag).exists()
        design, keys = designed("lti/kalman"), {"disturbance": None, "paths": 4100, "horizon": 1}
        assert (
            sf.simulate(design, executor=client.get_executor(), **keys).observed == sf.simulate(design, **keys).observed
        )
        cli(
            "sweep",
            "lti/kalman",
            "--set",
            "plant.D[1,2]=0.1,0.3",
            "-o",
            "out.csv",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert str(reference.rows[1]["h2"]) in Path("out.csv").read_text()


def test_a_number_sets_all_entries_of_a_flat_list_that_stands_for_a_diagonal(designed):
    problem = with_settings(designed("hiv_aem/hiv_known").problem, {"plant.eta": 3.0})
    assert problem.plant.eta.tolist() == [[3, 0], [0, 3]]
