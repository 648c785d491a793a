"""Lower bounds. With weights, residuals and delay frozen, the loop is linear with multiplicative noise.

The error's energy is that of its mean, plus u' W u for the mean u of [h; j], which the noise turns into
variance. Both follow from the frequency response. Formulas are linearised at the origin, which is the limit
of small signals.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import combinations, islice, product
from typing import Any

import attrs
import numpy as np
from scipy.linalg import block_diag

from surefilter.plugin import (
    Array,
    Problem,
    WorstCase,
    frequency_rule,
    mode_text,
    peak,
    resolvent,
    unstable_root,
)
from surefilter_globlin_h2hinf._filter import Interpolated
from surefilter_globlin_h2hinf._interpolation import weights
from surefilter_globlin_h2hinf._jacobians import has_gradient_at_origin
from surefilter_globlin_h2hinf._plant import Nonlinear

ROUGH = 64  # frequencies by which cases are compared
MOST_NUMBERS = 4_000_000  # in the responses at all frequencies
AGREEMENT = 1e-3  # between two quadratures, before either is believed
SHRINK = 0.995  # of every integral, for what error is left
MOST_TRIED = 64  # vertices, or pairs of them


@attrs.frozen(eq=False)
class Family:
    """The plant's matrix at each vertex, and the weights to try for plant and filter."""

    problem: Problem
    vertices: Array
    models: Array | None
    mixtures: list[Array]
    schedules: list[Array]


@attrs.frozen(eq=False, slots=False)
class Case:
    """One frozen loop: dxi = (A0 xi + A1 xid + B v) dt + Lb H [x; xd; v] dW, with e = C xi."""

    family: Family
    measure: str
    mixture: Array
    schedule: Array
    delay: float
    residual: Array

    @cached_property
    def loop(self) -> tuple[Array, Array, Array, Array, Array, Array]:
        """A0, A1, B, Lb, H and C."""
        problem, models = self.family.problem, self.family.models
        given, G, n = problem.filter, problem.plant.G, problem.sizes["n"]
        F, H = np.vsplit(np.tensordot(self.mixture, self.family.vertices, 1) + self.residual, 2)
        if models is None:
            Af, Ad, Bf, Cf = given.Af, 0 * given.Af, given.Bf, given.Cf
        else:
            model, Bf, Cf = np.tensordot(self.schedule, models, 1), np.tensordot(self.schedule, given.L, 1), G
            Af, Ad = np.hsplit(model[:n] - Bf @ model[n:], 2)
        Lb = block_diag(np.eye(n), Bf)
        driven, top = Lb @ F, np.zeros((n, len(Af)))
        A0 = np.hstack([driven[:, :n], np.vstack([top, Af])])
        A1 = np.hstack([driven[:, n : 2 * n], np.vstack([top, Ad])])
        return A0, A1, driven[:, 2 * n :], Lb, H, np.hstack([G, -Cf])

    @cached_property
    def modes(self) -> Array:
        A0, A1 = self.loop[:2]
        return np.linalg.eigvals([A0, A0 + A1]).ravel()

    def rule(self, count: int) -> tuple[Array, Array]:
        """Nodes and weights for (1 / 2 pi) times an integral over all frequencies."""
        rates = [*np.abs(self.modes[self.modes != 0]), *([1 / self.delay] if self.delay else [])]
        nodes, widths = frequency_rule(min(rates), 1e3 * max(rates), count)
        return nodes, SHRINK * widths / np.pi

    def response(self, w: Array) -> tuple[Array, Array]:
        """At each frequency the resolvent, and the map from xi to [h; j]."""
        A0, A1, _, _, H, _ = self.loop
        n = self.family.problem.sizes["n"]
        Hw = np.zeros((len(w), len(H), len(A0)), dtype=complex)
        Hw[..., :n] = H[:, :n] + H[:, n : 2 * n] * np.exp(-1j * w * self.delay)[:, None, None]
        return resolvent(1j * w, A0, [(A1, self.delay)]), Hw

    def noise_weight(self, w: Array, widths: Array) -> Array:
        """W, from below. Without mean-square stability it grows with every step."""
        _, _, _, Lb, H, C = self.loop
        W = np.zeros((len(H), len(H)))
        if H.any():
            R, Hw = self.response(w)
            spread = np.sqrt(widths)[:, None, None] * R @ Lb
            Te, Tu = (C @ spread).reshape(-1, len(H)), Hw @ spread
            direct, adjoint = (Te.conj().T @ Te).real, Tu.reshape(-1, len(H)).conj().T
            for _ in range(100):
                W, before = direct + (adjoint @ (W @ Tu).reshape(-1, len(H))).real, W
                if (W.diagonal() <= (1 + 1e-5) * before.diagonal()).all() or W.max() > 1e100:
                    break
        return W

    def signals(self, w: Array) -> tuple[Array, Array]:
        """The means of xi and of z = [x; xd; v]: for each entry of v, or for each column of a root of M."""
        A0, A1, B, *_ = self.loop
        problem, n = self.family.problem, self.family.problem.sizes["n"]
        R, lag = resolvent(1j * w, A0, [(A1, self.delay)]), np.exp(-1j * w * self.delay)[:, None, None]
        if self.measure == "hinf":
            xi, past, v = R @ B, np.zeros(B.shape), np.eye(B.shape[1])
        else:
            sizes, axes = np.linalg.eigh(problem.certificate.M)
            start = np.eye(len(A0), n) @ axes * np.sqrt(np.maximum(sizes, 0))
            past, v = start * (1 - lag) / (1j * w[:, None, None]), np.zeros((B.shape[1], n))
            xi = R @ (start + A1 @ past)
        return xi, np.concatenate([xi[:, :n], (lag * xi + past)[:, :n], v + 0 * lag], axis=1)

    def energies(self, w: Array, W: Array) -> Array:
        """The error's energy at each frequency, as a form on the inputs of `signals`."""
        (*_, H, C), (xi, z) = self.loop, self.signals(w)
        e, u = C @ xi, H @ z
        return e.conj().mT @ e + u.conj().mT @ W @ u

    def attained(self, count: int, *, sharp: bool = False, noisy: bool = True) -> tuple[float, Array, Array]:
        """The measure, W, and the frequencies that make the measure, by a rule of `count` nodes."""
        w, widths = self.rule(count)
        W = self.noise_weight(w, widths * noisy)
        if self.measure != "hinf":
            return float(widths @ np.trace(self.energies(w, W), axis1=1, axis2=2).real), W, w

        def gains(w: Array) -> Array:
            return np.sqrt(np.abs(np.linalg.eigvalsh(self.energies(w, W))[:, -1]))

        grid = np.unique([0, *self.rule(4 * ROUGH if sharp else ROUGH)[0], *np.abs(self.modes.imag)])
        gain, frequency = peak(gains, grid) if sharp else max(zip(gains(grid), grid, strict=True))
        return float(gain), W, np.array([frequency])

    @cached_property
    def rough(self) -> tuple[float, Array, Array]:
        return self.attained(ROUGH)

    def strongest(self, w: Array, W: Array) -> Array:
        """The direction of v that the gain at this one frequency belongs to."""
        return np.linalg.eigh(self.energies(w, W))[1][0, :, -1:]

    def with_worse_residuals(self) -> "Case":
        """Each block at its bound, along the polar factor of the energy's gradient."""
        (_, _, _, Lb, H, C), (_, W, w), problem = self.loop, self.rough, self.family.problem
        (xi, z), (R, Hw) = self.signals(w), self.response(w)
        inputs = self.strongest(w, W) if self.measure == "hinf" else np.eye(xi.shape[2])
        xi, z = xi @ inputs, z @ inputs
        Wu = W @ H @ z
        costate = Lb.T @ R.conj().mT @ (C.T @ C @ xi + Hw.conj().mT @ Wu)
        widths = np.ones(1) if self.measure == "hinf" else self.rule(ROUGH)[1]
        gradient = np.tensordot(widths, np.concatenate([costate, Wu], axis=1) @ z.conj().mT, 1).real
        residual = np.zeros_like(self.residual)
        for name, norm in problem.uncertainty.norms().items():
            left, _, right = np.linalg.svd(gradient[problem.plant.blocks[name]], full_matrices=False)
            residual[problem.plant.blocks[name]] = norm * left @ right
        return attrs.evolve(self, residual=residual)


def worst_cases(problem: Problem, measures: Iterable[str]) -> dict[str, WorstCase]:
    plant, given = problem.plant, problem.filter
    origin, models, schedules = np.zeros((1, problem.sizes["n"])), None, [np.ones(1)]
    if isinstance(given, Interpolated):
        models, schedules = given.models(plant), [weights(given.points, origin.T)[:, 0]]
    if isinstance(plant, Nonlinear):
        if not all(has_gradient_at_origin(entry.formula) for entry in plant.entries if entry.column is None):
            return {}
        family = Family(problem, plant.matrices_at(origin), models, [np.ones(1)], schedules)
    else:
        mixtures = _mixtures(len(plant.corners))
        family = Family(problem, plant.corners, models, mixtures, schedules + mixtures * (models is not None))
    found = {measure: _reported(_search(family, measure)) for measure in measures}
    return {measure: case for measure, case in found.items() if case is not None}


def _mixtures(count: int) -> list[Array]:
    """The vertices, then midpoints and the centre."""
    corners = [np.eye(1, count, i)[0] for i in range(0, count, math.ceil(count / MOST_TRIED))]
    midpoints = [(a + b) / 2 for a, b in islice(combinations(corners, 2), 6)]
    return corners + midpoints + [np.full(count, 1 / count)] * (count > 2)


def _search(family: Family, measure: str) -> Case:
    """The worst pairs of vertices, each improved in one thing at a time."""
    plant, uncertain = family.problem.plant, family.problem.uncertainty is not None
    # A delay that cannot grow stays under tau0, and the cost is paid at the start.
    longest = plant.tau_max if plant.tau_rate and measure == "hinf" else plant.first_delay
    count = len(family.vertices)
    pairs = islice(product(family.mixtures[:count], family.schedules[: count + 1]), MOST_TRIED)
    starts = [Case(family, measure, *pair, longest, np.zeros(plant.shape)) for pair in pairs]

    def varied(name: str, values: Iterable[Any]) -> Callable[[Case], Iterable[Case]]:
        return lambda case: (attrs.evolve(case, **{name: value}) for value in values)

    def delays(case: Case) -> Iterator[Case]:
        """Even ones, and those that turn the phase by quarters at the peak."""
        turns = np.arange(1, 4) * np.pi / 2 / case.rough[2][0] if case.rough[2][0] else []
        return (attrs.evolve(case, delay=d) for d in {*np.linspace(0, longest, 5), *turns} if d <= longest)

    def residuals(case: Case) -> Iterator[Case]:
        for _ in range(4 * uncertain):
            yield (case := case.with_worse_residuals())

    def improved(case: Case, moves: Iterable[Callable[[Case], Iterable[Case]]]) -> Case:
        for move in moves:
            case = max([case, *move(case)], key=_score)
        return case

    leaders = [improved(case, [residuals]) for case in sorted(starts, key=_score)[-3:]]
    moves = [delays, varied("mixture", family.mixtures), varied("schedule", family.schedules), residuals]
    return improved(max(leaders, key=_score), moves)


def _score(case: Case) -> float:
    return case.rough[0]


def _settled(case: Case) -> tuple[float, Array, Array] | None:
    """Refine the quadrature until it agrees with itself. If it will not, a gain can do without the noise."""
    damping = np.min(np.abs(case.modes.real) / np.abs(case.modes))
    count, before = 2 * ROUGH + math.ceil(min(20 / damping, 1e9) if damping > 0 else 1e9), None
    while count * len(case.loop[0]) ** 2 <= MOST_NUMBERS:
        found = case.attained(count, sharp=True)
        if before is not None and abs(found[0] - before[0]) <= AGREEMENT * found[0]:
            return min(found, before, key=lambda result: result[0])
        count, before = 2 * count + 1, found
    return case.attained(ROUGH, sharp=True, noisy=False) if case.measure == "hinf" else None


def _reported(case: Case) -> WorstCase | None:
    problem, (A0, A1, *_) = case.family.problem, case.loop
    details: dict[str, Any] = {"delay": case.delay}
    how = ["small signals about the origin"]
    if not isinstance(problem.plant, Nonlinear):
        details["weights"], how = case.mixture, [f"the plant held at {_mixture_text(case.mixture)}"]
        if case.family.models is not None:
            details["filter_weights"] = case.schedule
            how.append(f"the filter at {_mixture_text(case.schedule)}")
    if case.residual.any():
        details["residual"] = case.residual
        how.append("constant residuals")
    where = ", ".join([*how, f"delay {case.delay:.4g}"])
    if (root := unstable_root(A0, [(A1, case.delay)])) is not None:
        return WorstCase(math.inf, f"{where}; the loop has the unstable root {mode_text(root)}", details)
    if (found := _settled(case)) is None:
        return None
    value, W, w = found
    if case.measure != "hinf":
        return WorstCase(value, f"{where}; v = 0 and a constant history of second moment M", details)
    direction = case.strongest(w, W)[:, 0]
    details |= {"frequency": w[0], "amplitudes": np.abs(direction), "phases": np.angle(direction)}
    return WorstCase(value, f"{where}; v is a sinusoid of frequency {w[0]:.4g}", details)


def _mixture_text(mixture: Array) -> str:
    used = np.flatnonzero(mixture)
    if len(used) == 1:
        return f"vertex {used[0] + 1}"
    return f"the weights ({', '.join(f'{a:.3g}' for a in mixture)})" if len(mixture) <= 6 else "a mixture"
