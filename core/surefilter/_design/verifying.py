"""Proving a design again, with no solver."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np

from surefilter._design.design_file import REDO, read_claim
from surefilter._design.falsifying import ROUNDING
from surefilter._design.result import Design, delivered_problem
from surefilter._errors import Infeasible, InputError, Unverified, in_file
from surefilter._numerics.quiet import numerics
from surefilter._parts.floor import checked_floor
from surefilter._parts.proof import check
from surefilter._prove.checker import Malformed
from surefilter._types import FilePath


def verify(source: Design | FilePath) -> Design:
    """Read a design file and prove its bounds and proved floors again, with no solver.

    If that fails, the status is "unverified".
    """
    with nullcontext() if isinstance(source, Design) else in_file(source), numerics():
        claim = source if isinstance(source, Design) else Design(**read_claim(Path(source)), recorded=True)
        if claim.status != "certified":
            return claim
        try:
            if claim.filter is None:
                raise Unverified("there is no filter")
            if claim.problem.filter.given and claim.problem.filter != claim.filter:
                raise Unverified("the filter differs from the one that the problem fixes")
            check(delivered_problem(claim), claim.bounds, claim.witness)
            if any(value > claim.bounds.get(m, -1) * (1 + ROUNDING) for m, value in claim.lower_bounds.items()):
                raise Unverified("a recorded lower bound has no certified bound above it")
            _verify_floors(claim)
        except Malformed as damage:
            raise InputError(f"{damage}. {REDO}") from None
        except (Unverified, Infeasible, OverflowError, np.linalg.LinAlgError) as failure:
            return Design(
                claim.problem, "unverified", f"the proof fails: {failure}. Design it again from its problem file"
            )
        return claim


def _verify_floors(claim: Design) -> None:
    for measure, value in claim.floors.items():
        if not 0 <= value <= claim.bounds.get(measure, -1):
            raise Unverified(f"the floor of {measure} does not lie between 0 and a certified bound")
        if claim.problem.filter.given:
            raise Unverified("a given filter has no floor")
        if measure in claim.floor_witnesses:
            try:
                checked_floor(claim.problem, measure, value, claim.floor_witnesses[measure])
            except Unverified as failure:
                raise type(failure)(f"for the floor of {measure}, {failure}") from None
