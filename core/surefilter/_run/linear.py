"""Linear and affine filters on data."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from types import SimpleNamespace
from typing import Any, Protocol

import attrs
import numpy as np

from surefilter._errors import InputError
from surefilter._numerics.systems import discretised, resolvent, spectral_radius
from surefilter._parts.runtime import Runtime, SignalNames
from surefilter._run.linear_c import c_code
from surefilter._types import Array

BLOCK = 32  # samples that a long, even run advances by at once
FORGOTTEN = 0.01  # what is left of a bad sample when estimates count as covered again
FAITHFUL = 0.1  # the share by which holding may change the filter's response


class LinearPlant(Protocol):
    """x+ = A x + Bu u + B w, y = C x + Du u + D w and z = L x."""

    @property
    def A(self) -> Array: ...
    @property
    def B(self) -> Array: ...
    @property
    def C(self) -> Array: ...
    @property
    def D(self) -> Array: ...
    @property
    def L(self) -> Array: ...
    @property
    def Bu(self) -> Array: ...
    @property
    def Du(self) -> Array: ...


@attrs.frozen(eq=False, kw_only=True, slots=False)
class LinearRuntime(Runtime):
    """x+ = A x + B [y; u] + b and zhat = C x + D [y; u] + d, where x+ is dx/dt if `period` is 0. Build it by `of`.

    prediction  if given, a missing y_i is replaced by row i of prediction @ [x; u], so it corrects nothing
    rest        the state when the user gives none, or a function from the first reading to it
    models      if the plant is linear, a function that gives it, or some members of its set, as objects with A, B, C,
                D, L, Bu and Du. `run` judges the start and the sampling against them. With a `prediction`, the filter
                must be the observer of one plant
    """

    A: Array
    B: Array
    C: Array
    D: Array
    b: Array
    d: Array
    prediction: Array | None = None
    rest: Array | Callable[[Array], Array] | None = None
    models: Callable[[], Sequence[LinearPlant]] = tuple

    @staticmethod
    def of(
        A: Array,
        B: Array,
        C: Array,
        D: Array | None = None,
        *,
        period: float | None,
        b: Array | None = None,
        d: Array | None = None,
        bandwidth: float | None = None,
        **options: Any,
    ) -> "LinearRuntime":
        """The runtime of these matrices; `options` are the fields of Runtime and of this class.

        `bandwidth` is the plant's fastest rate. It sets `longest_gap` to the longest hold that changes the
        filter's response by under 10 % up to that frequency.
        """
        D = np.zeros((len(C), B.shape[1])) if D is None else D
        options.setdefault("memory", memory_of(A, period))
        if bandwidth is not None and period == 0 and (decay := -np.linalg.eigvals(A).real.max()) > 0:
            options["longest_gap"] = _longest_faithful_hold(A, B, C, D, bandwidth or decay)
        return LinearRuntime(
            A=A,
            B=B,
            C=C,
            D=D,
            b=np.zeros(len(A)) if b is None else np.ravel(b),
            d=np.zeros(len(C)) if d is None else np.ravel(d),
            period=period,
            measurements=B.shape[1] - options.get("inputs", 0),
            outputs=len(C) - len(options.get("extras", ())),
            **options,
        )

    def stepper(self, step: float) -> Callable[[Array, Array], tuple[Array, Array]]:
        """For simulators: (x, [y; u]) -> (zhat now, x one step later), with a column for each path."""
        Ad, Bd, bd = step_matrices(self, step)
        Dd, feeds_through, affine = self.D, self.D.any(), self.b.any() or self.d.any()

        def advance(x: Array, v: Array) -> tuple[Array, Array]:
            zhat, x = self.C @ x + Dd @ v if feeds_through else self.C @ x, Ad @ x + Bd @ v
            return (zhat + self.d[:, None], x + bd[:, None]) if affine else (zhat, x)

        return advance

    def start(self, xhat0: Array | None, y: Array) -> Array:
        n = len(self.A)
        if xhat0 is None:
            rest = self.rest(y) if callable(self.rest) else self.rest
            return np.zeros(n) if rest is None else rest
        if len(xhat0) > n:
            raise InputError(f"this has {len(xhat0)} entries, but the filter has {n} states. Shorten it", "xhat0")
        return np.pad(xhat0, (0, n - len(xhat0)))

    def advance(self, state: Array, t: Array, y: Array, u: Array, missing: Array) -> tuple[Array, Array]:
        v = np.hstack([y, u]) if self.inputs else y
        x = np.empty((len(t), len(self.A)))
        x[0] = state
        dropped = missing[:-1] if self.prediction is not None else np.zeros((len(t) - 1, self.measurements), bool)
        for first, last, gap in even_runs(t, dropped):
            Ad, Bd, bd = self._step(gap, dropped[first].tobytes())
            x[first + 1 : last + 1] = _recursion(Ad, x[first], v[first:last] @ Bd.T + bd)
        if self.prediction is not None and missing.any():  # a missing reading does not correct the estimate either
            v = np.hstack([np.where(missing, np.hstack([x, u]) @ self.prediction.T, y), u])
        return x @ self.C.T + v @ self.D.T + self.d, x[-1].copy()

    def c_code(self, name: str, step: float | None) -> str:
        return c_code(self, name, step, partial(step_matrices, self))

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)  # without the caches

    @cached_property
    def _plants(self) -> Sequence[LinearPlant]:
        return self.models()

    @cached_property
    def _step(self) -> Callable[[float, bytes], tuple[Array, Array, Array]]:
        """A recording repeats few steps, so they are kept."""
        return lru_cache(maxsize=1024)(self._new_step)

    def _new_step(self, gap: float, dropped: bytes) -> tuple[Array, Array, Array]:
        """A, B and b over a gap, given a flag for each dropped reading."""
        A, B, n = self.A, np.column_stack([self.B, self.b]), len(self.A)
        channels = np.flatnonzero(np.frombuffer(dropped, dtype=bool))
        if self.prediction is not None and len(channels):
            fed_back = B[:, channels] @ self.prediction[channels]
            A = A + fed_back[:, :n]
            B[:, self.measurements : -1] += fed_back[:, n:]
            B[:, channels] = 0
        if self.period == 0:
            A, B = discretised(A, B, gap)
        return A, B[:, :-1], B[:, -1]


def plants_of(runtime: LinearRuntime) -> Sequence[LinearPlant]:
    """What its `models` gives, which is asked only once."""
    return runtime._plants


def one_output(runtime: LinearRuntime, row: int) -> LinearRuntime:
    """The same filter, and its plants, with only this row of the estimate."""
    C, D, d = (M[row : row + 1] for M in (runtime.C, runtime.D, runtime.d))
    models = partial(_with_one_output, plants_of(runtime), row)
    return attrs.evolve(runtime, C=C, D=D, d=d, outputs=1, extras=(), signal_names=SignalNames(), models=models)


def _with_one_output(plants: Sequence[LinearPlant], row: int) -> list[Any]:
    return [
        SimpleNamespace(A=one.A, B=one.B, C=one.C, D=one.D, L=one.L[row : row + 1], Bu=one.Bu, Du=one.Du)
        for one in plants
    ]


def step_matrices(runtime: LinearRuntime, step: float, dropped: Array | None = None) -> tuple[Array, Array, Array]:
    """A, B and b of one step, without the readings that `dropped` flags. A continuous filter holds y for `step`."""
    return runtime._step(step, bytes(runtime.measurements) if dropped is None else dropped.tobytes())


def memory_of(A: Array, period: float | None) -> float:
    """The time, or the number of steps, in which the slowest mode of A decays to FORGOTTEN."""
    decay = -np.linalg.eigvals(A).real.max() if period == 0 else -math.log(max(spectral_radius(A), 1e-300))
    memory = -math.log(FORGOTTEN) / decay if decay > 0 else math.inf
    return memory if period == 0 else max(memory, len(A))


def even_runs(t: Array, dropped: Array) -> list[tuple[int, int, float]]:
    """Stretches (first row, last row, gap) over which one matrix step serves."""
    gaps = np.diff(t)
    if not len(gaps):
        return []
    noise = 4 * np.spacing(np.abs(t[-1]))  # what rounding alone does to the difference of two times
    changes = np.abs(np.diff(gaps)) > noise
    if dropped.any():
        changes |= (dropped[1:] != dropped[:-1]).any(axis=1)
    ends = [0, *(np.flatnonzero(changes) + 1).tolist(), len(gaps)]
    return [(a, b, float(t[b] - t[a]) / (b - a)) for a, b in itertools.pairwise(ends)]


def _recursion(A: Array, x: Array, forcing: Array) -> Array:
    """Every state of x+ = A x + forcing[k]. Long runs are cut into blocks, which all advance together."""
    count, n = forcing.shape
    states, done = np.empty((count, n)), 0
    if count >= 4 * BLOCK and np.isfinite(leap := np.linalg.matrix_power(A, BLOCK)).all():
        done = count - count % BLOCK
        blocks = np.ascontiguousarray(forcing[:done].reshape(-1, BLOCK, n).transpose(1, 0, 2))
        from_zero = np.zeros_like(blocks[0])
        for push in blocks:
            from_zero = from_zero @ A.T + push
        current = np.vstack([x, _recursion(leap, x, from_zero[:-1])])
        for push in blocks:
            push += current @ A.T
            current = push
        states[:done] = blocks.transpose(1, 0, 2).reshape(done, n)
        x = states[done - 1]
    for k in range(done, count):
        x = states[k] = A @ x + forcing[k]
    return states


def _longest_faithful_hold(A: Array, B: Array, C: Array, D: Array, bandwidth: float) -> float:
    frequencies = bandwidth * np.geomspace(0.05, 1, 6)
    continuous = C @ resolvent(1j * frequencies, A) @ B
    tolerance = FAITHFUL * np.abs(continuous + D).max()
    gap = 1 / bandwidth
    for _ in range(60):
        Ad, Bd = discretised(A, B, gap)
        if np.abs(C @ resolvent(np.exp(1j * frequencies * gap), Ad) @ Bd - continuous).max() <= tolerance:
            break
        gap /= 2**0.5
    return gap
