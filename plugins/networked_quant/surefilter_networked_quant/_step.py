"""One step of plant, channel and filter with the sensors' gains fixed, for the falsifier.

    x+  = A x + B v + (E x + G v) w        d+ = s = diag(gains) C x
    xf+ = Af xf + Bf yf                    ez = L x - Cf xf - Df yf

The filter receives yf = D v + s if the packet is on time, D v + d if it is late, and D v if it is lost. The fate
and w are independent of each other and of the past, so second moments go linearly from one step to the next.

The loop's state is [x; d; xf], without d if no packet is ever late. Its length is called the order.
"""

import attrs
import numpy as np

from surefilter.plugin import Array, Problem

STEPS_PER_STATE = 3  # of white v: enough for it to reach every state that it can reach, and to build up
UNREACHED = 1e-12  # of the largest state's size. A smaller state is only rounding, and keeps its units


@attrs.frozen(eq=False)
class Step:
    """The step as maps of u = [state; v], where the state is divided by its `units`.

    E state+ state+' = sum_j moves[j] u u' moves[j]',    E state+ = mean u,    E|ez|^2 = u' error u
    """

    gains: Array  # (p,)
    moves: Array  # (fates + 1, order, order + m): one for each possible fate, and one for w
    mean: Array  # (order, order + m)
    error: Array  # (order + m, order + m)

    @property
    def order(self) -> int:
        return len(self.mean)

    @property
    def disturbances(self) -> int:
        return int(self.mean.shape[1]) - self.order

    @staticmethod
    def of(problem: Problem, gains: Array, units: Array | None = None) -> "Step":
        """`units` is (order,). By default the state is in the user's own."""
        plant, channel, f = problem.plant, problem.uncertainty, problem.filter
        p, m = plant.D.shape
        late, lost = channel.delay_probability, channel.loss_probability
        stored_samples = p if late else 0
        lengths = [len(plant.A), stored_samples, len(f.Af)]
        if units is None:
            units = np.ones(sum(lengths))

        # Each signal is the matrix that gives it from u, so the equations can be written as they stand.
        x, d, xf, v = np.split(np.diag([*units, *np.ones(m)]), np.cumsum(lengths))
        s = (gains[:, None] * plant.C) @ x

        chances, next_states, square_errors = [], [], []
        for chance, received in ((1 - late - lost, s), (late, d), (lost, 0)):
            if chance > 0:
                yf = received + plant.D @ v
                ez = plant.L @ x - f.Cf @ xf - f.Df @ yf
                chances.append(chance)
                next_states.append(np.vstack([plant.A @ x + plant.B @ v, s[:stored_samples], f.Af @ xf + f.Bf @ yf]))
                square_errors.append(ez.T @ ez)
        times_w = np.vstack([plant.E @ x + plant.G @ v, np.zeros_like(d), np.zeros_like(xf)])

        weights = np.array(chances)[:, None, None]
        moves = np.array([*(np.sqrt(weights) * next_states), times_w])
        mean = (weights * next_states).sum(axis=0)
        error = (weights * square_errors).sum(axis=0)
        return Step(gains, moves / units[:, None], mean / units[:, None], error)


def natural_units(step: Step) -> Array:
    """Each state's RMS response to white v, (order,). In these units the user's cannot spoil the linear algebra."""
    order = step.order
    moment = np.diag([0.0] * order + [1.0] * step.disturbances)  # E u u', from rest
    for _ in range(STEPS_PER_STATE * order):
        moment[:order, :order] = (step.moves @ moment @ step.moves.mT).sum(axis=0)
    sizes = np.sqrt(np.abs(moment.diagonal()[:order]))
    return np.where(sizes > UNREACHED * sizes.max(), sizes, 1.0)
