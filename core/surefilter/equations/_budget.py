"""What the summary adds to the bands: the typical error, what each band is spent on, and the time to settle."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from surefilter.equations._filter import as_run
from surefilter.equations._plant import units_of
from surefilter.equations._proof.system import System
from surefilter.equations._proof.terms import Term
from surefilter.equations._proof.theorem import Witness
from surefilter.equations._running.runtime import proved
from surefilter.equations._search.blame import described, term_of_each_scalar
from surefilter.equations._search.estimate import Estimator, Responses
from surefilter.equations._search.witness import samples_to_settle
from surefilter.equations._words import assumptions
from surefilter.plugin import Array, Explanation, Problem, Section

WORTH_A_ROW = 0.005  # the share of some band
SLOW_START = 200  # samples
MOST_COLUMNS = 8


def explanation(problem: Problem, entries: Mapping[str, Array]) -> Explanation:
    system, used, L = as_run(problem)
    witness, columns = proved(system, used, entries)
    estimator, units, n = Estimator(columns), units_of(problem.plant), len(L)
    found = estimator.responses(L)
    typical = estimator.typical(found)[n:].tolist()
    shown = problem.certificate.minimize if len(system.quantities) > MOST_COLUMNS else None
    return Explanation(
        quantities={m: (name, units.get(name, "")) for m, name in zip(system.measures, system.quantities, strict=True)},
        estimates={"typical": dict(zip(system.measures, typical, strict=True))},
        sections=[
            Section(
                "Budget",
                "The share of each band that each cause costs. Like the typical error, which is the RMS error if each "
                "cause were random, it is an estimate.",
                _budget_table(system, budget(estimator, L, found, witness.b), shown or system.quantities),
            ),
            Section("Settling", _settling(problem, system, witness)),
            Section("Assumptions", "The formulas are exact, and:", assumptions(problem.plant)),
        ],
    )


def budget(estimator: Estimator, L: Array, found: Responses, b: Array) -> dict[str, Array]:
    """For each cause, how much of each row of b it costs: the parts of M size(b) and of the noise."""
    columns, model, system = estimator.columns, estimator.columns.model, estimator.system
    n, sums, sizes = len(L), estimator.sums(found), columns.sizes(L)
    proportional = sizes.slope @ b[: 2 * n]
    cells, scalars = (sizes.base + proportional).argmax(axis=0), np.arange(columns.count)
    base, proportional = sizes.base[cells, scalars], proportional[cells, scalars]
    phases, rows = (sums.noise + sums.M @ (base + proportional)).argmax(axis=0), np.arange(len(b))
    M = sums.M[phases, rows]

    costs: dict[str, Array] = defaultdict(lambda: np.zeros(len(b)))
    for scalar, j in enumerate(term_of_each_scalar(estimator)):
        if j >= 0:
            term, d = model.groups.terms[j], model.d[cells[scalar], j]
            costs[_unknowns_of(system, term)] += M[:, scalar] * d
            costs[f"the varying slope of {described(system, term)}"] += M[:, scalar] * proportional[scalar]
            costs["motion within a period"] += M[:, scalar] * (base[scalar] - d)
    costs["motion within a period"] += M[:, columns.missed] @ (base + proportional)[columns.missed]
    for block in columns.updated, columns.reported, columns.predicted:
        costs[f"rounding in {system.precision.name}"] += M[:, block] @ (base + proportional)[block]

    # Variances add, so each noise gets its share of them.
    variances = estimator.variances_by_noise(found)[:, phases, rows]
    for name, variance in zip(system.sigmas, variances, strict=True):
        cause = f"the noise of {name.removesuffix('.sigma')}" if name.endswith(".sigma") else name
        costs[cause] += variance / np.sqrt(variances.sum(axis=0) + 1e-300)
    return dict(costs)


def _unknowns_of(system: System, term: Term) -> str:
    unknowns = [name for name in system.unknowns if name in system.names_in(term.formulas)]
    return ", ".join(unknowns) if unknowns and unknowns != [term.name] else described(system, term)


def _budget_table(system: System, costs: Mapping[str, Array], names: tuple[str, ...]) -> list[list[str]]:
    rows = [len(system.states) + system.quantities.index(name) for name in names]
    total = sum(costs.values(), np.zeros(1))[rows]
    shares = {cause: cost[rows] / total for cause, cost in costs.items()}
    causes = sorted((cause for cause in shares if shares[cause].max() >= WORTH_A_ROW), key=lambda c: -shares[c].sum())
    return [["cause", *names], *([cause, *(f"{100 * share:.0f} %" for share in shares[cause])] for cause in causes)]


def _settling(problem: Problem, system: System, witness: Witness) -> str:
    """When the start's part of each band, lambda^k c e0, is under the band itself."""
    n = len(system.states)
    transient = witness.c @ system.first_error(system.first_estimate)
    samples = samples_to_settle(transient, witness.b, witness.decay)[n:].astype(int).tolist()
    times = [f"{name} from t = {k * system.period:.6g}" for name, k in zip(system.quantities, samples, strict=True)]
    text = (
        f"The start adds a part to each band that shrinks with a time constant of "
        f"{-system.period / np.log(witness.decay):.3g}. It is smaller than the band itself for {', '.join(times)}."
    )
    unknown_starts = [name for name, state in problem.plant.states.items() if "start" not in state]
    if max(samples) > SLOW_START and unknown_starts:
        text += f" To shorten that, give a `start` to {', '.join(unknown_starts)}: the range that holds at time 0."
    return text
