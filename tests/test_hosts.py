"""The library inside other programs: among threads, processes, notebooks and other packages."""

import json
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

from surefilter._design.result import runtime_of
from surefilter._numerics.quiet import numerics

PLUGIN = """
{before}
from surefilter.lti import H2
from surefilter.plugin import hookimpl, table

@table("idea.h2")
class Mine(H2): pass

@hookimpl
def surefilter_certificates():
    return [Mine]
"""
FIND = "from surefilter._parts.registry import registry; print(registry().find('certificate', 'idea.h2').__name__)"
COMMAND = [sys.executable, "-P", "-c", "from surefilter._cli import main; main()"]


def python(*arguments, site=None, cwd=None, **variables):
    path = os.pathsep.join(filter(None, [site and str(site), os.environ.get("PYTHONPATH")]))
    environment = os.environ | variables | ({"PYTHONPATH": path} if path else {})
    return subprocess.run([sys.executable, *arguments], env=environment, cwd=cwd, capture_output=True, text=True)


def install(site, before="", needs=""):
    (site / "plugin_idea.py").write_text(PLUGIN.format(before=before))
    (info := site / "idea-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: idea\nVersion: 1\n{needs}")
    (info / "entry_points.txt").write_text("[surefilter]\nidea = plugin_idea\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["lti/kalman", "hiv_aem/hiv_known", "globlin_h2hinf/plant47_printed", "twod_nft/image"]
)
def test_a_live_filter_can_be_pickled(designed, name):
    design = designed(name)
    y, grid = np.ones(runtime_of(design).measurements), name.startswith("twod")
    live, samples = design.start(), [([y, y],) if grid else (y, 0.01 * k) for k in range(3)]
    live.step(*samples[0]), live.step(*samples[1])
    copy = pickle.loads(pickle.dumps(live))
    np.testing.assert_array_equal(copy.step(*samples[2]), live.step(*samples[2]))
    assert copy.warnings == live.warnings


def test_work_that_overlaps_in_threads_leaves_blas_and_warnings_as_they_were():
    script = """
        import threading, warnings
        from threadpoolctl import threadpool_info
        from surefilter._numerics.quiet import numerics

        def state():
            return [blas["num_threads"] for blas in threadpool_info()], list(warnings.filters)

        def work(entered, leave):
            with numerics():
                entered.set()
                leave.wait()

        before, workers = state(), []
        for _ in range(2):
            entered, leave = threading.Event(), threading.Event()
            workers.append((threading.Thread(target=work, args=(entered, leave)), leave))
            workers[-1][0].start()
            entered.wait()
        for thread, leave in workers:  # the first to begin is the first to end
            limited = set(state()[0]) <= {1}
            leave.set()
            thread.join()
            print(limited)
        print(state() == before)
    """
    result = python("-c", textwrap.dedent(script), OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")
    assert result.stdout.split() == ["True"] * 3, result.stderr


def test_the_warnings_of_another_thread_are_not_silenced():
    with warnings.catch_warnings(record=True, action="always") as heard, numerics():
        warnings.warn("ours", RuntimeWarning, stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=("the host's", RuntimeWarning))
        other.start()
        other.join()
    assert [str(warning.message) for warning in heard] == ["the host's"]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["module://absent_inline.backend", "inline"])
def test_a_notebooks_back_end_does_not_matter_to_a_file(tmp_path, backend):
    script = "import os, surefilter as sf; sf.design('lti/kalman').report('r.html'); print(os.environ['MPLBACKEND'])"
    result = python("-c", script, cwd=tmp_path, MPLBACKEND=backend)
    assert result.stdout.strip() == backend, result.stderr


@pytest.mark.slow
def test_a_plugin_that_is_installed_late_is_found(tmp_path):
    install(tmp_path)
    script = f"import sys, surefilter as sf; sf.load('lti/kalman'); sys.path.append({str(tmp_path)!r}); {FIND}"
    assert python("-c", script).stdout == "Mine\n"


@pytest.mark.slow
@pytest.mark.parametrize("first", ["import plugin_idea", "pass"])
def test_a_plugin_may_use_surefilter_while_it_is_imported(tmp_path, first):
    install(tmp_path, "import surefilter as sf; DEMO = sf.load('lti/kalman')")
    result = python("-c", f"{first}; {FIND}", site=tmp_path)
    assert (result.stdout, result.stderr) == ("Mine\n", "")


@pytest.mark.slow
def test_no_banner_marker_or_damaged_neighbour_harms_a_command(tmp_path):
    banner = "import os; print('idea is ready'); os.write(1, b'and its library too')"
    install(tmp_path, banner, 'Requires-Dist: surefilter[testing]>=9; extra == "dev"\nRequires-Dist: ???\n')
    for name, content in ("a", b"[console_scripts]\nother\n"), ("b", b"\xff\xfe["):
        (tmp_path / f"{name}-1.dist-info").mkdir()
        (tmp_path / f"{name}-1.dist-info/entry_points.txt").write_bytes(content)
    result = python("-m", "surefilter", "design", "lti/kalman", "--json", site=tmp_path)
    assert json.loads(result.stdout)["status"] == "certified"
    assert result.stderr == "idea is ready\nand its library too"


@pytest.mark.slow
def test_workers_import_nothing_from_the_users_folder(tmp_path):
    for name in "signal", "queue", "select", "platform":
        (tmp_path / f"{name}.py").write_text("open('ran', 'w')")
    sweep = ["sweep", "lti/kalman", "--set", "plant.D[1,2]=0.1", "--workers", "1", "-o", "out.csv"]
    # Not by -P, which the helper processes would inherit: the installed command has no such flag.
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/command.py").write_text(COMMAND[-1])
    assert "certified" in python("bin/command.py", *sweep, cwd=tmp_path).stdout
    assert not (tmp_path / "ran").exists()


def test_a_sweep_in_which_every_point_crashed_fails(cli, monkeypatch):
    monkeypatch.setattr("surefilter._sweep.grid.completed", lambda _, jobs, *__: ((k, OSError("lost")) for k in jobs))
    result = cli("sweep", "lti/kalman", "--set", "plant.D[1,2]=0.1,0.2", "-o", "out.csv", status=1)
    assert "2 of 2 points crashed" in result.stderr


def alive(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_no_worker_outlives_its_sweep(tmp_path, how):
    arguments = ["sweep", "lti/kalman", "--set", "plant.D[1,2]=0.1:1:5000", "--workers", "1", "-o", "out.csv"]
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, stderr=subprocess.DEVNULL) as sweep:
        journal = tmp_path / "out.csv.partial"
        while sweep.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 1):
            time.sleep(0.05)
        lists = Path(f"/proc/{sweep.pid}/task").glob("*/children")
        children = [int(pid) for file in lists for pid in file.read_text().split()]
        sweep.send_signal(getattr(signal, how))
    deadline = time.monotonic() + 60
    while any(map(alive, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    left = list(filter(alive, children))
    for pid in left:
        os.kill(pid, signal.SIGKILL)
    assert children and not left
    assert (tmp_path / "out.csv").exists() == (how == "SIGTERM")
