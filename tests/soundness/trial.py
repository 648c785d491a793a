"""One problem of the soundness search: its design, and each way in which that might be shown false."""

import logging
import re
import tempfile
import time
import traceback
from pathlib import Path

import attrs
import numpy as np

import surefilter as sf
from surefilter._design.pipeline import _is_default
from surefilter._errors import SoundnessError
from surefilter._parts.problem import to_document
from surefilter.testing import assert_no_worse_than_zero
from surefilter.testing._conformance import SAMPLING
from surefilter.testing._written_bounds import check_written_bounds

SECONDS = 60  # for a design
SIMULATED, RUN = 10, 20  # one problem in so many is simulated, and has its filter run on simulated recordings
PATHS = 3  # of a plant with hard bands, each with more of its readings lost
INTEGRATION = 1e-6  # the simulated truth is not exact
IMPOSSIBLE = re.compile(r"no (filter|certificate)( of this (form|family))? can|no observer|no gain of|no factor is")
NOT_A_NUMBER = re.compile(r"\b(nan|None)\b")


def tried(draw):
    """The design's figures and words, and under "findings" what was wrong with them."""
    logging.disable(logging.WARNING)
    start, findings = time.process_time(), {}
    record = {"name": draw.name, "status": "error", "findings": findings, "checks": []}
    try:
        problem = draw.problem()
        record["problem"] = to_document(problem)
        design = sf.design(problem, time_limit=SECONDS)
        record |= _figures(design)
        for check in _checks(design, draw):
            record["checks"].append(check.__name__)
            try:
                check(design)
            except AssertionError as failure:
                findings[FINDINGS[check]] = str(failure).partition("\n")[0]
    except SoundnessError as error:
        findings["false bound"] = str(error)
    except Exception:
        findings["crash"] = traceback.format_exc()
    return record | {"seconds": time.process_time() - start}


def _figures(design):
    return {
        "status": design.status,
        "is_default": _is_default(design.problem),
        "bounds": dict(design.bounds),
        "attained": design.lower_bounds,
        "baseline": dict(design.baseline.bounds) if design.baseline else {},
        "reason": design.reason,
        "guarantee": design.guarantee,
        "warnings": design.warnings,
    }


def _checks(design, draw):
    yield words_are_whole
    yield assert_no_worse_than_zero
    if draw.strategy == "unstable":
        yield is_refused
    if design.status != "certified":
        yield impossibility_holds
        if draw.strategy == "awkward":
            yield is_not_called_impossible
        return
    yield file_is_proved_again
    yield floors_are_below
    if draw.number % SIMULATED == 0:
        yield simulation_is_below
        if all(measure.startswith("peak_") for measure in design.bounds):
            yield hard_bands_hold
    if draw.number % RUN == 0:
        yield check_written_bounds


def words_are_whole(design):
    found = NOT_A_NUMBER.search(repr(design))
    assert not found, f"the summary holds {found and found[0]}"


def is_refused(design):
    assert design.status != "certified", "an unstable error system was certified"


def impossibility_holds(design):
    """Where the reason rules out every filter, estimating zero must have no proof either."""
    problem = design.problem
    if IMPOSSIBLE.search(design.reason) and (zero := problem.filter.zero(problem)) is not None:
        certificate = problem.certificate
        if getattr(certificate, "method", None) == "paper":  # which may not take the zero filter
            certificate = certificate.replace(**{key: None for key in ("method", "form") if hasattr(certificate, key)})
        by_zero = attrs.evolve(problem, filter=zero, certificate=certificate)
        refuting = sf.design(by_zero, falsify=False, time_limit=SECONDS)
        assert refuting.status != "certified", f"estimating zero is certified, yet {design.reason}"


def is_not_called_impossible(design):
    """Awkward plants are built to be stable, however narrowly."""
    assert not IMPOSSIBLE.search(design.reason), f"the plant is stable, yet {design.reason}"


def file_is_proved_again(design):
    with tempfile.TemporaryDirectory() as folder:
        design.save(Path(folder, "design.json"))
        again = sf.verify(Path(folder, "design.json"))
    assert again.status == "certified", again.reason
    assert again.bounds == design.bounds, "the file holds other bounds"


def floors_are_below(design):
    """`design` itself compares a floor with the bound. It must lie below that of estimating zero too."""
    for measure, floor in design.floors.items():
        rival = design.baseline.bounds.get(measure, floor) if design.baseline else floor
        assert floor <= rival, f"the floor of {measure}, {floor}, is above {rival}"


def hard_bands_hold(design):
    """A band on the peak holds wherever it is written, also where readings are lost."""
    signals = sf.simulate(design, paths=PATHS).signals
    names = [measure.removeprefix("peak_") for measure in design.bounds]
    for path in range(PATHS):
        y, u, z = (signals[name][..., path] for name in "yuz")
        is_lost = np.random.default_rng(path).random(y.shape) < path / PATHS
        estimates = design.run(np.where(is_lost, np.nan, y), u=u)
        bands = np.column_stack([estimates.columns[f"bound_{name}"] for name in names])
        ratios = np.abs(estimates.z - z) / bands
        assert not (ratios > 1 + INTEGRATION).any(), f"an error was {np.nanmax(ratios)} times its band"


def simulation_is_below(design):
    for measure, value in sf.simulate(design).observed.items():
        assert value <= SAMPLING * design.bounds[measure], f"{measure} was {value}, over {design.bounds[measure]}"


FINDINGS = {
    is_refused: "false bound",
    simulation_is_below: "false bound",
    file_is_proved_again: "false statement",
    words_are_whole: "false statement",
    impossibility_holds: "false statement",
    is_not_called_impossible: "false statement",
    floors_are_below: "false statement",
    hard_bands_hold: "false statement",
    check_written_bounds: "false statement",
    assert_no_worse_than_zero: "worse than zero",
}
