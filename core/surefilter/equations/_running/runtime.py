"""The observer on recorded samples."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from surefilter.equations._proof.columns import Columns, Linearised, Matrices
from surefilter.equations._proof.formulas import middle
from surefilter.equations._proof.system import System
from surefilter.equations._proof.theorem import Witness
from surefilter.equations._running.bands import Bander, BandState, Steps
from surefilter.equations._running.c_code import c_code
from surefilter.equations._running.stepper import Stepper, Vector
from surefilter.plugin import Array, BandRuntime, Bands, InputError


@attrs.frozen(eq=False)
class State:
    """Before a sample."""

    xh: Vector
    u: Array  # the latest inputs, which stand in for missing ones
    phase: int
    band: BandState


@attrs.frozen(eq=False, kw_only=True, slots=False)
class ObserverRuntime(BandRuntime):
    system: System
    used: Matrices
    L: Array
    bander: Bander | None = None  # once there is a proof

    def with_proof(self, bounds: Mapping[str, float], witness: Mapping[str, Array]) -> Self:
        read, columns = proved(self.system, self.used, witness)
        reported = np.append(read.b[: len(self.L)], [bounds[measure] for measure in self.system.measures])
        return attrs.evolve(self, bander=Bander(columns, self.L, attrs.evolve(read, b=reported)))

    def start(self, xhat0: Array | None) -> State:
        system = self.system
        if xhat0 is not None and len(xhat0) != len(system.states):
            raise InputError(f"this has {len(xhat0)} entries. Give one for each of {', '.join(system.states)}", "xhat0")
        xh = system.first_estimate if xhat0 is None else system.precision.nearest(xhat0)
        if not np.isfinite(xh).all():
            raise InputError(f"this overflows {system.precision.name}. Start within the states' ranges", "xhat0")
        band = BandState(self._bander.c @ system.first_error(xh))
        return State(self._stepper.vector(xh), system.precision.nearest(middle(system.u_range)), 0, band)

    def track(self, state: State, y: Array, u: Array, spoilt: Array) -> tuple[Bands, State]:
        system, n = self.system, len(self.L)
        phase = (state.phase + np.arange(len(y) + 1)) % len(self._due)
        due, absent = self._due[phase[:-1]], np.isnan(y)
        u = system.precision.nearest(u)
        doubts = _doubts_of_inputs(system, u)
        u = _held(u, state.u)

        rows, failed, xh = self._stepped(state.xh, np.where(due, y, np.nan), u)
        doubts["a step overflows, and is left out"] = failed
        before, z, innovations = np.split(rows, [n, n + self.outputs], axis=1)
        for flags in doubts.values():
            spoilt = spoilt | flags
        lost = np.count_nonzero(due & absent, axis=1) > 0
        steps = Steps(phase[:-1], before, z[:, :n], innovations, u, lost, spoilt)
        band, contradictions, band_state = self._bander.bands(state.band, steps)

        remarks = {}
        for i, name in enumerate(system.h):
            remarks[f"a reading of {name} is lost, which widens the bands"] = due[:, i] & absent[:, i]
            remarks[f"a reading of {name} is ignored, as it is not due"] = ~due[:, i] & ~absent[:, i]
        found = Bands(z=z, band=band, doubts=doubts | contradictions, remarks=remarks)
        return found, State(xh, u[-1], int(phase[-1]), band_state)

    def c_code(self, name: str, step: float | None) -> str:
        if step is not None and not math.isclose(step, self.system.period, rel_tol=1e-9):
            raise InputError(f"this filter is proved for its period of {self.period:g}. Leave this out", "step")
        return c_code(name, self.used, self._bander, self.signal_names.units)

    def _stepped(self, xh: Vector, y: Array, u: Array) -> tuple[Array, Array, Vector]:
        """For each sample [xh before, xh after, outputs, innovations], and whether it failed. Then the last xh."""
        stepper, rows, failed = self._stepper, [], np.zeros(len(y), dtype=bool)
        for k, (readings, inputs) in enumerate(zip(self._vectors(y), self._vectors(u), strict=True)):
            innovations = stepper.innovations(xh, readings, inputs)
            pairs = zip(readings, innovations, strict=True)
            present = [0.0 if math.isnan(reading) else innovation for reading, innovation in pairs]
            after = stepper.updated(xh, present)
            if not all(map(math.isfinite, after)):
                after, failed[k] = xh, True
            rows.append(xh + after + stepper.outputs(after, inputs) + innovations)
            xh = stepper.predicted(after, inputs)
            if not all(map(math.isfinite, xh)):
                xh, failed[k] = after, True
        return np.array(rows, dtype=float), failed, xh

    def _vectors(self, values: Array) -> list[Vector]:
        if self.system.precision.name == "float64":
            return values.tolist()
        return [list(row) for row in values.astype(np.float32)]

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self.system, self.used, self.L)

    @cached_property
    def _due(self) -> Array:
        return self.system.due

    @property
    def _bander(self) -> Bander:
        assert self.bander is not None, "a runtime needs its proof before it runs"
        return self.bander

    def __getstate__(self) -> dict[str, Any]:
        """Without the stepper, whose closures cannot be pickled."""
        return attrs.asdict(self, recurse=False)


def proved(system: System, used: Matrices, entries: Mapping[str, Array]) -> tuple[Witness, Columns]:
    """The witness with these entries, and the columns that its proof is about."""
    witness = Witness.read(system, lambda name: float(entries[name].item()), entries)
    return witness, Columns(Linearised(system, witness.parts, witness.K), used, witness.nodes)


def _doubts_of_inputs(system: System, u: Array) -> dict[str, Array]:
    doubts = {}
    for name, values, low, high in zip(system.inputs, u.T, system.u_range.lo, system.u_range.hi, strict=True):
        doubts[f"the input {name} is missing"] = np.isnan(values)
        doubts[f"the input {name} is out of its range"] = (values < low) | (values > high)
    return doubts


def _held(u: Array, before: Array) -> Array:
    """Each missing input replaced by its last value."""
    held = u.copy()
    for k, i in np.argwhere(np.isnan(u)):
        held[k, i] = held[k - 1, i] if k else before[i]
    return held
