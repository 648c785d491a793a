"""A bound for each output: the delivered filter is proved again, with one row of its error at a time."""

import logging
from collections.abc import Mapping, Sequence

import attrs

from surefilter.lti._standard import only_row
from surefilter.plugin import (
    Certificate,
    Explanation,
    Infeasible,
    Problem,
    Proof,
    Section,
    SignalNames,
    Solver,
    Unverified,
    seconds_left,
)

log = logging.getLogger("surefilter")

OUTPUT_MATRICES = ("Cf", "Df", "M")  # those of a filter that have a row for each output


def for_one_output(problem: Problem, row: int, certificate: Certificate) -> Problem:
    """The problem whose error is zero but for this row. This is trusted code.

    The filter's other rows are set to zero here, and those of L by the standard form, as `certificate` asks.
    """
    rows = {name: only_row(M, row) for name, M in problem.filter.items() if name in OUTPUT_MATRICES}
    return attrs.evolve(problem, filter=problem.filter.replace(**rows), certificate=certificate)


def with_each_output(proof: Proof, solver: Solver) -> Proof:
    """The proof, with a bound for each output that the certificate asks for."""
    bounds, witness = dict(proof.bounds), dict(proof.witness)
    for name, problem in proof.problem.certificate.corollaries(proof.problem).items():
        try:
            if not seconds_left():
                raise Unverified("the time ran out")
            single = problem.certificate.search(problem, solver)
        except (Infeasible, Unverified) as failure:
            log.warning("%s has no bound of its own (%s). The bound for all outputs holds for it too.", name, failure)
            continue
        bounds |= {f"{measure}_{name}": bound for measure, bound in single.bounds.items()}
        witness |= {f"{name}.{key}": M for key, M in single.witness.items()}
    return proof if bounds == proof.bounds else solver.prove(proof.problem, witness, bounds)


def explanation(problem: Problem, measure: str, bounds: Mapping[str, float]) -> Explanation:
    """The name and the unit of what each bound is for, and a list of the signals, if the plant names any."""
    names: SignalNames = problem.plant.signal_names
    groups = {"Readings": names.readings, "Inputs": names.inputs, "Outputs": names.outputs}
    sections = [Section(title, _listed(group, names.units)) for title, group in groups.items() if group]
    if not names.outputs:
        return Explanation(sections=sections)
    units = [names.units.get(name, "") for name in names.outputs]
    whole = names.outputs[0] if len(units) == 1 else "all outputs"
    quantities = {measure: (whole, units[0] if len(set(units)) == 1 else "")}
    for number, quantity in enumerate(zip(names.outputs, units, strict=True), 1):
        if f"{measure}_z{number}" in bounds:
            quantities[f"{measure}_z{number}"] = quantity
    return Explanation(quantities=quantities, sections=sections)


def _listed(names: Sequence[str], units: Mapping[str, str]) -> str:
    return ", ".join(f"{name} ({units[name]})" if units.get(name) else name for name in names)
