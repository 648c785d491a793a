"""Which solver gets a program. No one solver wins: the choice rests on size and sparsity."""

from collections import defaultdict
from functools import partial

import numpy as np

from surefilter._errors import InputError, suggestion
from surefilter._solve.answer import Answer, Backend, Effort
from surefilter._solve.apart import solve_apart
from surefilter._solve.program import Program, require_memory, unpacked

MANY_ALIKE = 12  # blocks in the same unknowns, from which it pays to solve with only some
FACTORING = 1e-11  # seconds for a Cholesky factor, for each cube of its order
LONGEST_CALL = 0.5  # seconds. A process takes about as long to start


def require_known(name: str) -> None:
    if name not in ("auto", "cvxopt", "clarabel", "picos"):
        from surefilter._solve import by_picos

        choices = ["auto", "clarabel", "picos", *by_picos.available()]
        if name not in choices:
            raise InputError(f"no installed solver is called '{name}'. {suggestion(name, choices)}", "solver")


def routes(name: str, program: Program) -> list[tuple[str, Backend]]:
    """The solvers to try, in order. A solver that the user names works alone."""
    if name == "auto":
        first, second = (partial(_with_few_blocks, partial(_cheapest, rank)) for rank in (0, 1))
        return [("the first choice of solver", first), ("the second choice of solver", second)]
    if name == "clarabel":
        require_memory(40 * float(np.sum(_clique_entries(program) ** 2)), "these blocks with Clarabel")
    if name == "picos":
        require_memory(32 * len(program.F) * len(program.c), "these blocks with PICOS")
    return [(name, partial(_solve, name))]


def _backend(name: str) -> Backend:
    if name == "clarabel":
        from surefilter._solve import by_clarabel

        return by_clarabel.solve
    if name == "cvxopt":
        from surefilter._solve import by_cvxopt

        return by_cvxopt.solve
    from surefilter._solve import by_picos

    return partial(by_picos.solve, "cvxopt" if name == "picos" else name)


def _cheapest(rank: int, program: Program, effort: Effort) -> Answer:
    seconds = predicted_seconds(program)
    name = sorted(seconds, key=seconds.__getitem__)[rank]
    if rank and seconds[name] > max(0.3, 4 * min(seconds.values())):
        return Answer("failed")
    return _solve(name, program, effort, seconds)


def _solve(name: str, program: Program, effort: Effort, seconds: dict[str, float] | None = None) -> Answer:
    """A solver whose native calls would be too long to wait for works in a process that can be stopped."""
    if name == "clarabel":
        longest_call = (seconds or predicted_seconds(program))["clarabel"]  # a whole iteration
    else:
        longest_call = FACTORING * len(program.c) ** 3
    if longest_call > LONGEST_CALL:
        return solve_apart(_backend(name), program, effort)
    return _backend(name)(program, effort)


def predicted_seconds(program: Program) -> dict[str, float]:
    """A rough cost of one iteration. Only the ratio matters."""
    count, sizes = len(program.c), np.array(program.sizes, dtype=float)
    cliques = _clique_entries(program)
    blocks = float(np.sum(6e-4 * (sizes > 1) + 5e-8 * sizes**3))
    return {  # fitted to the cases of all families
        "clarabel": float(np.sum(2e-6 * cliques + 1.1e-7 * cliques**2 + 2e-11 * cliques**3)),
        "cvxopt": 3e-3 + 5e-8 * count**2 + FACTORING * count**3 + blocks,
    }


def _clique_entries(program: Program) -> np.ndarray:
    """The packed sizes of the pieces that chordal decomposition leaves, by minimum-degree elimination."""
    filled = (np.diff(program.G.indptr) > 0) | (program.F != 0) | (program.diagonal > 0)
    known: dict[bytes, list[int]] = {}
    cliques = []
    for block, size in enumerate(program.sizes):
        pattern = filled[program.entries(block)]
        if pattern.tobytes() not in known:
            known[pattern.tobytes()] = _cliques(unpacked(pattern, size) > 0)
        cliques += known[pattern.tobytes()]
    orders = np.array(cliques, dtype=float)
    return orders * (orders + 1) / 2


def _cliques(graph: np.ndarray) -> list[int]:
    left, previous, sizes = np.ones(len(graph), dtype=bool), np.zeros(len(graph), dtype=bool), []
    while left.any():
        node = np.argmin(np.where(left, graph.sum(axis=1), len(graph) + 1))
        clique = graph[node].copy()
        if (clique & ~previous).any():
            sizes.append(int(clique.sum()))
            previous = clique
        graph |= np.outer(clique, clique)
        graph[:, node] = left[node] = False
    return sizes


def _with_few_blocks(backend: Backend, program: Program, effort: Effort) -> Answer:
    """Constraint generation: solve with some blocks, add those that the point violates, and repeat."""
    alike = defaultdict(list)
    for block, size in enumerate(program.sizes):
        span = slice(*program.G.indptr[program.starts[block : block + 2]])
        alike[size, np.unique(program.G.indices[span]).tobytes()].append(block)
    chosen = np.ones(len(program.sizes), dtype=bool)
    for blocks in alike.values():
        if len(blocks) >= MANY_ALIKE:
            chosen[np.random.default_rng(0).permutation(blocks)[4:]] = False
    while not chosen.all():
        answer = backend(program.only(np.flatnonzero(chosen).tolist()), effort)
        if answer.status == "infeasible":
            return answer
        if answer.x is None:
            break
        excess = program.largest_eigenvalues(answer.x)
        violated = np.flatnonzero(excess > max(excess[chosen].max(), 0) + 1e-9)
        if not len(violated):
            return answer
        chosen[violated[np.argsort(-excess[violated])[: max(4, chosen.sum() // 2)]]] = True
    return backend(program, effort)
