"""A stamped filter on data, and as C."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from surefilter.plugin import Array, InputError, Runtime, SignalNames, c_array, c_doubles
from surefilter_networked_quant._chain import Chain
from surefilter_networked_quant._receiver import Receiver, losses_in_a_row
from surefilter_networked_quant._stability import jump_radius
from surefilter_networked_quant._watch import MEAN_OVER_LINK, ChainWatch

FORGOTTEN = 1e-4  # what is left of a bad sample's mean square when estimates count as covered again


class State(NamedTuple):
    xf: Array
    losses: Any  # in a row, before this step; in a simulation, for each path


@attrs.frozen(eq=False, kw_only=True, slots=False)
class StampedRuntime(Runtime):
    """In the link's state j, with i = y - H[j] xf, or i = 0 for a loss:

        zhat = C[j] xf + D[j] i,    xf+ = A[j] xf + B[j] i

    H is zero unless it is an observer. Stepping through i keeps a large state from swamping a small correction.
    `radius` is the factor by which the mean square of a disturbed xf decays in a step, if that is known.
    """

    receiver: Receiver
    A: Array
    B: Array
    C: Array
    D: Array
    H: Array
    radius: float | None

    @staticmethod
    def of(
        chain: Chain,
        A: Array,
        B: Array,
        C: Array,
        D: Array,
        H: Array,
        *,
        period: float | None,
        signal_names: SignalNames,
    ) -> "StampedRuntime":
        radius = jump_radius(chain.chances, A - B @ H)
        memory = math.inf
        if radius is not None and radius < 1:
            memory = max(math.log(FORGOTTEN) / math.log(max(radius, 1e-300)), A.shape[1])
        losses = "A missing sample, or one of an age that the link's chain lacks, is taken as a lost packet."
        return StampedRuntime(
            receiver=Receiver(chain.ages, chain.lost_states),
            A=A,
            B=B,
            C=C,
            D=D,
            H=H,
            radius=radius,
            measurements=B.shape[2],
            outputs=C.shape[1],
            inputs=len(signal_names.inputs),
            signal_names=signal_names,
            period=period,
            missing="zero",
            inputs_held=False,
            losses_covered=True,
            link_watch=partial(ChainWatch, chain, knows_ages=True),
            memory=memory,
            notes=[f"{losses} {MEAN_OVER_LINK}"] if chain.lost_states else [],
        )

    def start(self, xhat0: Array | None, y: Array) -> State:
        order = self.A.shape[1]
        given = np.zeros(0) if xhat0 is None else xhat0
        if len(given) > order:
            raise InputError(f"this has {len(given)} entries, but the filter has {order} states. Shorten it", "xhat0")
        return State(np.pad(given, (0, order - len(given))), 0)

    def advance(self, state: State, t: Array, y: Array, u: Array, missing: Array) -> tuple[Array, State]:
        arrivals = self.receiver.arrivals(np.asarray(missing.any(axis=1)), u)
        losses = losses_in_a_row(arrivals < 0, state.losses)
        states = self.receiver.states(arrivals, losses)

        # At each step's start. The last row's xf is as far as this goes, since the next call takes that row again.
        xf, i = np.empty((len(t) + 1, len(state.xf))), np.zeros_like(y)
        xf[0] = state.xf
        for k, j in enumerate(states.tolist()):
            xf[k + 1] = self.A[j] @ xf[k]
            if arrivals[k] >= 0:
                i[k] = y[k] - self.H[j] @ xf[k]
                xf[k + 1] += self.B[j] @ i[k]

        z = np.empty((len(t), self.outputs))
        for j in range(len(self.A)):
            rows = np.flatnonzero(states == j)
            z[rows] = xf[rows] @ self.C[j].T + i[rows] @ self.D[j].T
        return z, State(xf[-2].copy(), int(np.append(state.losses, losses)[-2]))

    def stepper(self) -> Callable[[State, Array, Array], tuple[Array, State]]:
        """For simulators: (state, y, age) -> (zhat now, the state a step later), with a column for each path."""

        def times(M: Array, columns: Array) -> Array:
            return np.asarray(np.einsum("kab,bk->ak", M, columns))

        def advance(state: State, y: Array, age: Array) -> tuple[Array, State]:
            arrivals = self.receiver.arrivals(np.asarray(np.isnan(y).any(axis=0)), age.T)
            losses = np.where(arrivals < 0, state.losses + 1, 0)
            j = self.receiver.states(arrivals, losses)
            i = np.where(arrivals < 0, 0, y - times(self.H[j], state.xf))
            zhat = times(self.C[j], state.xf) + times(self.D[j], i)
            return zhat, State(times(self.A[j], state.xf) + times(self.B[j], i), losses)

        return advance

    def c_code(self, name: str, step: float | None) -> str:
        import jinja2

        if step is not None and not math.isclose(step, self.period or step):
            raise InputError(f"this filter is discrete, with period {self.period:g}. Leave out --step", "step")
        # A matrix that all states share is stored once, and one that is zero not at all.
        matrices = {letter: getattr(self, letter) for letter in "ABCDH"}
        matrices = {letter: M for letter, M in matrices.items() if letter in "ABC" or M.any()}
        shared = {letter for letter, M in matrices.items() if (M == M[0]).all()}
        text = Path(__file__).with_name("stamped.h.jinja").read_text(encoding="utf-8")
        template = jinja2.Template(text, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined)
        return template.render(
            name=name,
            runtime=self,
            doubles=c_doubles(name),
            arrays={
                letter: c_array(f"{name}_{letter}", M[0] if letter in shared else M) for letter, M in matrices.items()
            },
            shared=shared,
        )
