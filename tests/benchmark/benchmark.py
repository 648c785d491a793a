"""Speed and memory, as ratios within one run. Usage: benchmark.py [SECTION ...]

Times are CPU seconds on one thread. Each job is repeated for three seconds, at most five times, and the least counts.
"""

import math
import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import attrs
import numpy as np
from click.testing import CliRunner
from scipy import linalg
from threadpoolctl import threadpool_limits

import surefilter as sf
from surefilter._cli import main
from surefilter._parts.examples import example, examples
from surefilter._solve import routes
from surefilter.lti import H2, Hinf, StateSpace
from surefilter.plugin import Clock, MonteCarlo, Sample, ito_paths, table
from surefilter_networked_quant import Channel, Stochastic

LARGE = Path(__file__).parent / "cases"
CASES = [
    example("twod_nft/paper/ex1_hinf_paper"),
    example("twod_nft/paper/ex1_mixed_rho05_paper"),
    example("globlin_h2hinf/plant47_printed"),
    LARGE / "grn_ring6.toml",
    LARGE / "networked16.toml",
]
routes.LONGEST_CALL = math.inf  # a solver in a process of its own would escape this one's clock
HIGHEST_LMI_ORDER = 8  # of the chain. Above it the LMIs take many minutes


def timed_in_turns(*jobs):
    """The least time and the result of each job. Taking turns keeps the machine's drift out of their ratios."""
    times, results = [[] for _ in jobs], [None] * len(jobs)
    for _ in range(5):
        for i, job in enumerate(jobs):
            if sum(times[i]) < 3:
                start = time.process_time()
                results[i] = job()
                times[i].append(time.process_time() - start)
    return list(map(min, times)), results


def timed(function, *arguments, **keywords):
    (seconds,), (result,) = timed_in_turns(partial(function, *arguments, **keywords))
    return seconds, result


def certified(problem, solver="auto"):
    design = sf.design(problem, solver=solver, falsify=False)
    assert design.status == "certified", design.reason
    return design


def falsified(design):
    delivered = attrs.evolve(design.problem, filter=design.filter)
    first = delivered.simulation.falsify(delivered, list(design.bounds))
    return delivered.simulation.falsify_further(delivered, design.bounds, first)


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def peak_megabytes():
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def solvers():
    row(
        "case",
        "auto",
        "PICOS + CVXOPT",
        "Clarabel",
        "CVXOPT, our KKT",
        "PICOS / auto",
        "auto / best single",
        "spread of bounds",
    )
    gains = []
    for case in CASES:
        jobs = [partial(certified, case, name) for name in ("auto", "picos", "clarabel", "cvxopt")]
        times, designs = timed_in_turns(*jobs)
        bounds = [sum(design.bounds.values()) for design in designs]
        gains.append(times[1] / times[0])
        row(case.stem, *times, gains[-1], times[0] / min(times[1:]), f"{max(bounds) / min(bounds) - 1:.2%}")
    print(f"geometric mean of PICOS / auto: {math.prod(gains) ** (1 / len(gains)):.3g}")


def _large(case):
    spent, factor = [], linalg.cho_factor

    def counted(*arguments, **keywords):
        start = time.process_time()
        result = factor(*arguments, **keywords)
        spent.append(time.process_time() - start)
        return result

    linalg.cho_factor = counted
    start, design = time.process_time(), certified(case)
    seconds = time.process_time() - start
    return case.stem, str(*design.bounds.values()), seconds, sum(spent), seconds / sum(spent), peak_megabytes()


def large():
    row("case", "bound", "design", "its Cholesky factorisations", "ratio", "peak MB")
    for name in ("networked30", "grn_ring10"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # its own process, for its own peak
            row(*pool.apply(_large, [LARGE / f"{name}.toml"]))


def _record(path, rows):
    t = np.arange(rows) / 100
    if path.suffix == ".parquet":
        from pyarrow import parquet, table

        parquet.write_table(table({"t": t, "y": np.sin(t)}), path)
    else:
        np.savetxt(path, np.column_stack([t, np.sin(t)]), "%.6f", ",", header="t,y", comments="")


def _run_command(design, path):
    result = CliRunner().invoke(main, ["run", str(design), str(path), "-o", str(path.with_name("out.csv"))])
    assert result.exit_code == 0, result.output
    return peak_megabytes()


def streaming():
    row("surefilter run", "peak MB for 100,000 rows", "for a million", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        design = Path(folder, "design.json")
        sf.design("lti/kalman").save(design)
        for name in ("in.csv", "in.csv.gz", "in.parquet"):
            peaks = []
            for rows in (10**5, 10**6):
                with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
                    pool.apply(_record, [Path(folder, name), rows])
                    peaks.append(pool.apply(_run_command, [design, Path(folder, name)]))
            row(name, *peaks, peaks[1] / peaks[0])


def chain(order, method=None):
    """Unit masses in a row from a wall, joined by dampers of 0.2 and by springs that are all 0.8, or all 1.2.

    Noise pushes the last mass. The first and the last positions are read, and the middle mass's speed is wanted.
    """
    masses, states = order // 2, np.eye(order)
    links = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    links[-1, -1] = 1
    A = {k: np.block([[0 * links, np.eye(masses)], [-k * links, -0.2 * links]]) for k in (0.8, 1, 1.2)}
    plant = StateSpace(
        A=A[1],
        B=np.outer(states[-1], [1, 0, 0]),
        C=states[[0, masses - 1]],
        D=0.1 * np.eye(2, 3, 1),
        L=states[[masses + masses // 2]],
    )
    return sf.Problem(plant, sf.Polytope(vertex=[{"A": A[0.8]}, {"A": A[1.2]}]), certificate=H2(method=method))


def _chain(order, method):
    """One whole design, with its falsifier and its baseline."""
    with threadpool_limits(1):
        sf.design(chain(2, method))  # so that it pays for no import
        start, design = time.process_time(), sf.design(chain(order, method))
        seconds = time.process_time() - start
    assert design.status == "certified", design.reason
    return seconds, design.bounds["h2"], design.floors.get("h2"), peak_megabytes()


def minimax():
    row("chain, order", "seconds", "peak MB", "bound", "floor", "LMI, seconds", "LMI, bound", "LMI / default")
    for order in (4, 8, 12, 20, 40, 60):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            seconds, bound, floor, peak = pool.apply(_chain, [order, None])
            beside = ["-"] * 3
            if order <= HIGHEST_LMI_ORDER:
                lmi_seconds, lmi_bound, _, _ = pool.apply(_chain, [order, "lmi"])
                beside = [lmi_seconds, f"{lmi_bound:.5g}", lmi_seconds / seconds]
        row(order, seconds, peak, f"{bound:.5g}", f"{floor:.5g}" if floor else "-", *beside)


def _equations_case(case):
    start, design = time.process_time(), certified(case)
    designed, peak = time.process_time(), peak_megabytes()
    falsified(design)
    searching = time.process_time() - designed
    return case.stem, designed - start, timed(sf.verify, design)[0], searching, peak


def equations():
    row("case", "design and proof", "verify", "falsifier", "peak MB")
    cases = [path for name, path in examples().items() if name.startswith("equations/")]
    cases += [path for path in (LARGE.parents[1] / "equations" / "cases").glob("*.toml") if "hidden" not in path.stem]
    for case in sorted(cases, key=lambda case: case.stem):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row(*pool.apply(_equations_case, [case]))


def _extended_kalman(readings, currents):
    """FilterPy's, on the model of the example `battery`."""
    from filterpy.kalman import ExtendedKalmanFilter

    charges, volts = np.transpose(sf.load("equations/battery").plant.define["ocv"]["table"])
    slopes, kept = np.diff(volts) / np.diff(charges), np.exp(-10 / 29)
    ekf = ExtendedKalmanFilter(dim_x=2, dim_z=1, dim_u=1)
    ekf.x, ekf.F, ekf.Q, ekf.R = np.array([0.5, 0]), np.diag([1, kept]), np.diag([1e-8, 1e-10]), np.array([[1e-5]])
    ekf.B = np.array([-10 / (3600 * 25.5), 0.0016 * (1 - kept)])

    def jacobian(x):
        return np.array([[slopes[np.searchsorted(charges[1:-1], x[0])], -1]])

    def reading(x, current):
        return np.array([np.interp(x[0], charges, volts) - 0.0085 * current - x[1]])

    for voltage, current in zip(readings, currents, strict=True):
        ekf.update(voltage, jacobian, reading, hx_args=current)
        ekf.predict(current)


def bands():
    row("battery, 20,000 samples", "Design.run", "FilterPy's extended Kalman filter", "ratio")
    problem = sf.load("equations/battery")
    for label, precision, lost in (
        ("float64", "float64", 0),
        ("float32", "float32", 0),
        ("a tenth lost", "float64", 0.1),
    ):
        design = certified(attrs.evolve(problem, filter=problem.filter.replace(precision=precision)))
        recorded = sf.simulate(design, paths=1, horizon=20_000).signals
        y, u = recorded["y"][:, 0, 0], recorded["u"][:, 0, 0]
        ours = partial(design.run, np.where(np.random.default_rng(0).random(len(y)) < lost, np.nan, y), u=u)
        times, _ = timed_in_turns(ours, partial(_extended_kalman, y, u))
        row(label, *times, times[1] / times[0])


def observer():
    row("observer", "order", "design and proof", "one Riccati solution", "ratio")
    for n, certificate in (50, None), (100, None), (200, None), (200, Hinf()):
        rng, p = np.random.default_rng(0), n // 10
        A, C = rng.standard_normal((n, n)) / n**0.5 - 0.9 * np.eye(n), rng.standard_normal((p, n))
        problem = sf.Problem(StateSpace(A=A, B=np.eye(n, n + p), C=C, D=np.eye(p, n + p, n)), certificate=certificate)
        seconds, riccati = (
            timed(certified, problem)[0],
            timed(linalg.solve_continuous_are, A.T, C.T, np.eye(n), np.eye(p))[0],
        )
        row(problem.certificate.kind, n, seconds, riccati, seconds / riccati)


DRIFT, DIFFUSION = -np.eye(6) + 0.3 * np.eye(6, k=1), 0.3 * np.eye(6)


@table("benchmark.ito")
class SixStates(MonteCarlo):
    """dx = DRIFT x dt + DIFFUSION x dW, through all of the core's bookkeeping."""

    def default_clock(self, problem):
        return Clock(1000, 1e-3)

    def samples(self, problem, clock, paths, rng):
        for x, _ in ito_paths(lambda k, x, past: (DRIFT @ x, [DIFFUSION @ x]), np.ones((6, paths)), clock.step, rng):
            yield Sample(x, x[:, :1], x, error=x)


def monte_carlo():
    import sdeint

    times, problem = np.arange(20_000) * 1e-3, sf.load("lti/kalman")
    theirs = timed(sdeint.itoEuler, lambda x, t: DRIFT @ x, lambda x, t: (DIFFUSION @ x)[:, None], np.ones(6), times)[0]
    ours = timed(SixStates(paths=2000, horizon=2).simulate, problem, {}, None)[0]
    row("ns for a path-step", "ours", "sdeint", "ratio")
    row("six states", ours / 4e6 * 1e9, theirs / 2e4 * 1e9, (theirs / 2e4) / (ours / 4e6))
    row("paths", "steps", "peak MB")
    for paths, horizon in (2000, 1), (2000, 10), (20_000, 1):
        tracemalloc.start()
        SixStates(paths=paths, horizon=horizon).simulate(problem, {}, None)
        row(paths, 1000 * horizon, tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()


def falsifier():
    row("family", "examples", "designs", "falsifiers", "ratio", "largest ratio of one example")
    families = {}
    for name in (name for name in examples() if not name.startswith("equations/")):
        seconds, design = timed(sf.design, name, falsify=False)
        if design.filter is not None:
            searching = timed(falsified, design)[0]
            families.setdefault(name.partition("/")[0], []).append((seconds, searching))
    for family, pairs in families.items():
        designs, searches = np.transpose(pairs)
        row(
            family,
            len(pairs),
            designs.sum(),
            searches.sum(),
            searches.sum() / designs.sum(),
            (searches / designs).max(),
        )


def running():
    import control

    row("a million samples", "Design.run", "forced_response", "ratio")
    for name, step in ("lti/hinf_discrete", 0.005), ("lti/kalman", 0.01):
        design, t = sf.design(name), step * np.arange(10**6)
        ours, theirs = (
            timed(design.run, np.sin(t), t)[0],
            timed(control.forced_response, design.to_control(), t, np.sin(t))[0],
        )
        row(name, ours, theirs, theirs / ours)


def growth():
    rng = np.random.default_rng(0)
    row("networked_quant, order", "seconds")
    for n in (4, 8, 16, 24):
        A, B, C, L = (rng.standard_normal(shape) for shape in ((n, n), (n, 2), (2, n), (1, n)))
        plant = Stochastic(
            A=0.8 * A / np.abs(np.linalg.eigvals(A)).max(), B=np.pad(B, ((0, 0), (0, 2))), C=C, D=np.eye(2, 4, 2), L=L
        )
        row(n, timed(certified, sf.Problem(plant, Channel(K1=[0.9, 0.9], delay_probability=0.2)))[0])
    by_lmis = Hinf(method="lmi")
    row("lti.hinf of order 2 by LMIs, vertices", "varying", "constant")
    for count in (4, 16, 64, 256):
        vertices = [{"A": [[0, 1], [-4 + k, -0.6 + d]]} for k, d in 0.2 * rng.uniform(-1, 1, (count, 2))]
        sets = [sf.Polytope(vertex=vertices, varying=varying) for varying in (True, False)[: 1 + (count < 100)]]
        row(
            count,
            *(timed(certified, sf.Problem(sf.load("lti/kalman").plant, hull, certificate=by_lmis))[0] for hull in sets),
        )


if __name__ == "__main__":
    for solver in ("picos", "clarabel", "cvxopt"):  # so that no case pays for an import
        sf.design("lti/norm_bounded_hinf", solver=solver)
    # Those that measure memory go first, since a new process inherits the peak memory of its parent.
    for section in (
        large,
        streaming,
        minimax,
        equations,
        solvers,
        observer,
        monte_carlo,
        falsifier,
        running,
        bands,
        growth,
    ):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n## {section.__name__}\n")
            with threadpool_limits(1):
                section()
