from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from surefilter.plugin import (
    Array,
    Clock,
    Expression,
    History,
    InputError,
    MonteCarlo,
    Problem,
    Sample,
    Simulation,
    WorstCase,
    flag,
    formulas,
    ito_paths,
    matrix,
    resolvent,
    spectral_radius,
    table,
    unstable_mode,
    vector,
)
from surefilter_globlin_h2hinf._falsifier import with_large_signals, worst_cases
from surefilter_globlin_h2hinf._filter import Linear
from surefilter_globlin_h2hinf._plant import Delayed, Nonlinear
from surefilter_globlin_h2hinf._runtime import InterpolatedRuntime, Track
from surefilter_globlin_h2hinf._true_loop import Formulas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DEFAULT_STEPS = 20_000
FILTER_STEP = 0.5  # of the filter's shortest time constant
KICK = 0.05  # the share of the horizon in which a pulse starts the worst-case feedback from rest

# From x and xd: [f; q], then [g; k] as (row, entry of v, path), then [h; j].
Coefficients = Callable[[Array, Array], tuple[Array, Array, Array]]


@table("globlin_h2hinf.monte_carlo")
class ItoSimulator(MonteCarlo):
    """The formulas themselves, or on each path its own mixture of the vertices and its own residuals.

    `delay` is tau(t), by default tau0 throughout. `feedback` adds [g; Bf k]' feedback [x; xh] to v,
    and `worst_case` sets it to the proof's P / gamma^2, which is the paper's (36).
    """

    plants = (Delayed,)

    x0: Array | None = vector("n", None)
    disturbance: Sequence[Expression] | None = formulas("nv", variables=("t",), default=None)
    delay: Expression | None = formulas(variables=("t",), default=None)
    worst_case: bool = flag(False)
    feedback: Array | None = matrix("order", "order", None)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        plant = problem.plant
        if self.x0 is not None and not _inside(plant.limits, self.x0[:, None]):
            raise InputError("it lies outside the plant's box, where nothing is claimed. Move it", "x0")
        if self.delay is not None:
            default = self.default_clock(problem)
            plant.delays(self.delay, np.linspace(0, self.horizon or default.steps * default.step, 2001))

    def completed(self, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Self:
        return self.replace(feedback=witness["P"] / bounds["hinf"] ** 2) if self.worst_case else self

    def default_clock(self, problem: Problem) -> Clock:
        plant, n, l = problem.plant, problem.sizes["n"], problem.sizes["l"]
        M = _typical_matrices(plant)
        modes = np.linalg.eigvals(M[:, :n, :n] + M[:, :n, n : 2 * n])
        decay = np.maximum(-modes.real, 1e-4 * plant.rate)
        noise = np.abs(M[:, n + l : 2 * n + l, : 2 * n]).max(axis=0)
        # Euler's method takes step |mode|^2 / 2 from a mode's decay, which light damping cannot spare.
        step = 0.04 / max(plant.rate, (np.abs(modes) ** 2 / decay).max(), spectral_radius(noise[:, :n]) ** 2)
        horizon = 15 / decay.min() + 3 * plant.first_delay
        if isinstance(problem.filter, Linear) and problem.filter.given:
            # Held readings make a fast filter lag, which can outweigh its own error.
            resolving = FILTER_STEP / max(spectral_radius(problem.filter.Af), plant.rate)
            step = min(step, max(resolving, horizon / MOST_DEFAULT_STEPS))
        return Clock(min(math.ceil(horizon / step), MOST_DEFAULT_STEPS), step)

    def samples(self, problem: Problem, clock: Clock, paths: int, rng: np.random.Generator) -> Iterator[Sample]:
        plant, n, limits = problem.plant, problem.sizes["n"], problem.plant.limits
        times = np.arange(clock.steps + 1) * clock.step
        tau, outside = (
            np.pad(plant.delays(self.delay, clock.times), (0, 1), "edge"),
            self._outside(problem, clock),
        )
        true = _formulas(plant) if isinstance(plant, Nonlinear) else _mixtures(problem, paths, rng)
        runtime = problem.filter.runtime(problem)
        xh = self.start("xhat0", problem.sizes.get("nf", n), paths)
        if self.feedback is not None and len(self.feedback) != n + len(xh):
            raise InputError(f"it must have {n + len(xh)} rows, one for each entry of [x; xh]", "feedback")
        track, v, inside = Track([0.0], [xh]), outside[0], np.ones(paths, dtype=bool)
        stepper = None if isinstance(runtime, InterpolatedRuntime) else runtime.stepper(clock.step)

        def coefficients(k: int, x: Array, past: History) -> tuple[Array, list[Array]]:
            nonlocal v
            drift, gain, diffusion = true(x, past.ago(min(tau[k], times[k])))
            v = outside[k]
            if self.feedback is not None:
                p = self.feedback @ np.vstack([x, xh])
                py = runtime.B.T @ p[n:] if stepper else np.einsum("pij,ip->jp", runtime.gain(xh), p[n:])
                v = v + (gain * np.vstack([p[:n], py])[:, None]).sum(axis=0)
            return drift + (gain * v).sum(axis=1), [diffusion]

        longest = min(tau.max(), times[-1])
        states = ito_paths(coefficients, self.start("x0", n, paths), clock.step, rng, longest_delay=longest)
        for k, (x, y) in zip(range(clock.steps), states, strict=False):
            inside = inside & _inside(limits, x)
            if stepper:
                zhat, xh = stepper(xh, y)
            else:
                zhat, xh = plant.G @ xh, runtime.cross(track, times[k + 1], tau[k], tau[k + 1], y)
            yield Sample(plant.G @ x, zhat, y, v, inside, kept={"x": x, "v": v})

    def _outside(self, problem: Problem, clock: Clock) -> Array:
        """The part of v that is no feedback. A default one is small enough for the box."""
        v = self.disturbances(clock, problem.sizes["nv"])
        if self.disturbance is not None:
            return v
        if self.feedback is not None:
            if self.starts_at_rest(problem):  # feedback alone would never leave the origin
                kicking = clock.times < KICK * clock.times[-1]
                v = v * kicking[:, None, None]
            else:
                v = 0.0 * v
        plant, n = problem.plant, problem.sizes["n"]
        M = _typical_matrices(plant)
        A0, A1, B = M[:, :n, :n], M[:, :n, n : 2 * n], M[:, :n, 2 * n :]
        frequencies = np.append(np.abs(np.linalg.eigvals(A0[0] + A1[0]).imag), 0)
        responses = [
            resolvent(1j * frequencies, a0, [(a1, plant.first_delay)]) @ b for a0, a1, b in zip(A0, A1, B, strict=True)
        ]
        reach = np.abs(responses).sum(axis=-1).max(axis=(0, 1))
        return v / max(1, (2 * reach / np.abs(plant.limits).min(axis=1)).max())

    def observe(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> dict[str, float]:
        observed, certificate = super().observe(problem, clock, signals), problem.certificate
        x0, filter_at_rest = (
            self.start("x0", problem.sizes["n"], 1),
            self.xhat0 is None or not self.xhat0.any(),
        )
        if not x0.any() and (energy := _energies(clock, signals)[1]):
            share_outside = abs(round(1 - float(signals["counted"][-1, 0]), 9))
            observed["exit_risk"] = share_outside / energy
        if hasattr(certificate, "M") and x0.any() and filter_at_rest:
            spread = np.linalg.lstsq(certificate.M, x0)[0]
            error, disturbance = _energies(clock, signals)
            excess = error - certificate.gamma**2 * disturbance
            if excess > 0 and np.allclose(certificate.M @ spread, x0, rtol=0, atol=1e-9 * np.abs(x0).max()):
                observed["h2_cost"] = float(excess) / (x0.T @ spread).item()  # the least c with x0 x0' <= c M
        return observed

    def notes(self, problem: Problem, clock: Clock, signals: Mapping[str, Array]) -> Iterable[str]:
        yield "The error's energy is {:.4g}, and the disturbance's {:.4g}.".format(*_energies(clock, signals))
        if self.feedback is not None:
            what = "the paper's worst case (36)" if self.worst_case else "the given feedback"
            yield f"The disturbance includes {what}."
        inside = signals["counted"][:, 0]
        if inside[-1] < 1 - 1e-9:
            yield (
                f"{100 * (1 - inside[-1]):.3g} % of the paths left the box, the first at time "
                f"{clock.times[inside < 1 - 1e-9][0]:.4g}. The bound holds only while the state stays in "
                "the box, so each path's energies stop at its exit."
            )
        elif np.isfinite(problem.plant.limits).any():
            yield "No path left the box."

    def panels(self, simulation: Simulation) -> Sequence[Callable[[Axes], None]]:
        limits, signals = simulation.problem.plant.limits, simulation.signals

        def box(axes: Axes) -> None:
            used = np.maximum(signals["x"] / limits[:, :1], signals["x"] / limits[:, 1:]).max(axis=1)
            axes.plot(signals["t"], used, color="0.6", linewidth=0.7)[0].set_label("way to the box's edge")
            axes.plot(signals["t"], signals["counted"], color="C2", label="paths still inside")
            axes.set(ylabel="share", ylim=(0, 1.6), yticks=[0, 0.5, 1])
            axes.legend(loc="upper right", ncols=2)

        if not np.isfinite(limits).any():
            return []
        return [box]

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        return worst_cases(problem, measures)

    def falsify_further(
        self, problem: Problem, bounds: Mapping[str, float], found: Mapping[str, WorstCase]
    ) -> Mapping[str, WorstCase]:
        return with_large_signals(problem, bounds["hinf"], found) if "hinf" in bounds else found


def _inside(limits: Array, x: Array) -> Array:
    """An overflow is no exit through a side that is at infinity."""
    return np.logical_not(((x < limits[:, :1]) | (x > limits[:, 1:])).any(axis=0))


def _energies(clock: Clock, signals: Mapping[str, Array]) -> tuple[float, float]:
    return clock.step * signals["square_error"].sum(), clock.step * signals["square_disturbance"].sum()


def _formulas(plant: Nonlinear) -> Coefficients:
    true = Formulas(plant)

    def coefficients(x: Array, xd: Array) -> tuple[Array, Array, Array]:
        return true.free_drift(x, xd), true.gain(x, xd), true.diffusion(x, xd)

    return coefficients


def _typical_matrices(plant: Delayed) -> Array:
    """The stable vertices, from which to guess scales. On a box that is proved by its pieces, some may be unstable."""
    n = plant.sizes["n"]
    stable = [M for M in plant.corners if unstable_mode(M[:n, :n] + M[:n, n : 2 * n]) is None]
    if stable:
        return np.array(stable)
    return plant.matrices_at(np.zeros((1, n))) if isinstance(plant, Nonlinear) else plant.corners


def _mixtures(problem: Problem, paths: int, rng: np.random.Generator) -> Coefficients:
    plant, rows, first = problem.plant, problem.plant.shape[0] // 2, 2 * problem.sizes["n"]
    M = np.einsum("pm,mij->ijp", rng.dirichlet(np.ones(len(plant.corners)), paths), plant.corners)
    if problem.uncertainty is not None:
        M += np.stack([problem.uncertainty.sample(plant, rng) for _ in range(paths)], axis=-1)

    def coefficients(x: Array, xd: Array) -> tuple[Array, Array, Array]:
        free = np.einsum("ijp,jp->ip", M[:, :first], np.concatenate([x, xd]))
        return free[:rows], M[:rows, first:], free[rows:]

    return coefficients
