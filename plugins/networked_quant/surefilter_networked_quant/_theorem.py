"""The one inequality that every result is proved by.

`v` is the disturbance, `s` the sample sent now, and d = [s(k-1); ...; s(k-h)] those that may still arrive. Each
distinct row c of the link's chain has a matrix P_c, and V(k) is the form of the one that belongs to the link's state
at k - 1. With c(j) the row of state j, and at each corner of the gains,

    sum_j p_cj (sq(next_j, P_c(j)) + sq(noise, P_c(j)) + sq(ez_j))  <  sq(state, P_c) + gamma^2 sq(v).

Given the past, the left side is E[V(k+1) + |ez|^2], since the cross terms in w vanish. It is convex in the gains, so
the corners suffice. The sum over k gives the bound, and strictness gives mean-square stability.

The state is [x; d; xf]. An observer's errors [x; d] - xf evolve by themselves, so for it x and d stand for those.
"""

from collections.abc import Iterator, Sequence

from surefilter.lmi import Inequality, Matrix, Unknowns, diag, exact, signals, sq, stack, vanishes
from surefilter.plugin import Problem
from surefilter_networked_quant._chain import Chain, Fate
from surefilter_networked_quant._stamped import Stamped, is_observer, matrices_in


def sizes(problem: Problem) -> tuple[int, int, int, int]:
    """n, m, p, and the size of d."""
    n, m, p = (problem.sizes[name] for name in "nmp")
    return n, m, p, p * problem.uncertainty.chain.greatest_age


def state_size(problem: Problem) -> int:
    n, _, _, late = sizes(problem)
    return n + late if is_observer(problem.filter) else n + late + problem.sizes["nf"]


def witness_names(chain: Chain) -> list[str]:
    """Of the P_c."""
    return ["P"] if len(chain.rows) == 1 else [f"P{c + 1}" for c in range(len(chain.rows))]


def sample_of(fate: Fate, s: Matrix, d: Matrix) -> Matrix:
    """The sample that arrives."""
    if isinstance(fate, str):
        return 0 * s
    p = len(s)
    return s if fate == 0 else d[(fate - 1) * p : fate * p]


def shifted(s: Matrix, d: Matrix) -> Matrix:
    """d a step later."""
    return stack(s, d)[: len(d)]


def analysis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """Everything that the guarantee rests on."""
    channel, f = problem.uncertainty, problem.filter
    if is_observer(f):  # otherwise its errors would depend on the plant's state
        lo, hi = channel.gains()
        yield vanishes(diag(hi - lo))
        yield vanishes(exact(problem.plant.E))
    if isinstance(f, Stamped):  # it gets nothing in a lost step, not even D v
        for lost in range(len(channel.chain.ages), len(channel.chain.fates)):
            _, Bf, _, Df = matrices_in(problem, lost)
            yield vanishes(stack(Bf, Df))

    P = [unknown.symmetric(name, state_size(problem)) for name in witness_names(channel.chain)]
    yield from (P_c > 0 for P_c in P)
    state, v = signals(state=state_size(problem), v=problem.sizes["m"])
    yield from dissipation(problem, P, unknown.bound_squared("hinf"), state, v)


def dissipation(
    problem: Problem, P: Sequence[Matrix], gamma_squared: Matrix, state: Matrix, v: Matrix
) -> Iterator[Inequality]:
    """The inequality, for each corner and row."""
    plant, chain = problem.plant, problem.uncertainty.chain
    n, _, _, late = sizes(problem)
    x, d, xf = state[:n], state[n : n + late], state[n + late :]
    x_next, z = plant.A @ x + plant.B @ v, plant.L @ x
    noise = stack(plant.E @ x + plant.G @ v, 0 * d, 0 * xf)
    stored_noise = [sq(noise, P_c) for P_c in P]
    for gains in problem.uncertainty.corners():
        s = diag(gains) @ plant.C @ x
        nxt = stack(x_next, shifted(s, d))
        outcomes = []
        for j, fate in enumerate(chain.fates):
            Af, Bf, Cf, Df = matrices_in(problem, j)
            yf = sample_of(fate, s, d) + plant.D @ v
            if is_observer(problem.filter):
                next_j, ez = nxt - Bf @ yf, z - Df @ yf
            else:
                next_j, ez = stack(nxt, Af @ xf + Bf @ yf), z - Cf @ xf - Df @ yf
            c = chain.row_of[j]
            outcomes.append(sq(next_j, P[c]) + stored_noise[c] + sq(ez))
        for row, P_c in zip(chain.rows, P, strict=True):
            expected = sum(chance * outcome for chance, outcome in zip(row, outcomes, strict=True) if chance)
            yield expected < sq(state, P_c) + gamma_squared * sq(v)
