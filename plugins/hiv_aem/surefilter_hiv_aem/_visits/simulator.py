"""Simulated patients, and the worst of all patients."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from surefilter.plugin import (
    Array,
    InputError,
    Problem,
    Simulation,
    Simulator,
    WorstCase,
    integer,
    key,
    table,
    to_array,
)
from surefilter_hiv_aem._visits.infection import QUANTITIES, advanced, corners, ranges, settled_ratio
from surefilter_hiv_aem._visits.plant import CAVEAT, Visits
from surefilter_hiv_aem._visits.plots import plot_patients

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

USUAL_DAYS = (0, 2, 7, 14, 28, 56, 84, 168)
MOST_DAYS = MOST_PATIENTS = 10_000  # each day is a step for every patient
KEPT_PATIENTS = 4  # whose visits are run through the filter, and drawn
FIRST_LOAD = 100.0
ABOVE_LIMIT = 1000  # times the detection limit: the least first reading, so that there is a decline to see
LARGEST_LOG = 200.0  # a load beyond exp of this, or under its inverse, is left blank so that no band overflows


def _days(value: Any) -> tuple[float, ...]:
    days = to_array(value).ravel()
    if (np.diff(days) <= 0).any():
        raise InputError("each visit must come after the one before. Sort them, and give each once")
    if len(days) > MOST_DAYS or days[-1] - days[0] > MOST_DAYS:
        raise InputError(f"the limit is {MOST_DAYS:,} visits, within as many days. Give fewer")
    return tuple(days.tolist())


class Visit(NamedTuple):
    """One visit of all patients. Each array has an entry for each of them."""

    healthy: Array
    ratio: Array  # x2 / x3
    log_virus: Array
    log_reading: Array
    assay_error: Array  # reading / x3


@table("hiv_aem.patients")
class Patients(Simulator):
    """`paths` patients, seen on `days`, whose rates and healthy cells are drawn afresh about once a day.

    Its `signals` are "t"; "y", "z" (the true x2), "zhat", "low" and "high" as (visit, entry, patient) for a few
    patients; and "factor", the largest at each visit among all who have a measured load.
    """

    plants = (Visits,)

    days: tuple[float, ...] = key(_days, USUAL_DAYS)
    paths: int = integer(50, at_least=1, at_most=MOST_PATIENTS)
    seed: int = integer(0, at_least=0)

    def simulate(self, problem: Problem, bounds: Mapping[str, float], executor: Executor | None) -> Simulation:
        plant, t = problem.plant, np.array(self.days)
        log_limit = math.log(plant.detection_limit) if plant.detection_limit else -math.inf
        factors, kept = [], []
        for visit in self._visits(plant):
            measured = visit.log_reading > log_limit
            factors.append(_factor(problem, visit.ratio / visit.assay_error)[measured].max(initial=0) or np.nan)
            kept.append(np.array(visit)[:, :KEPT_PATIENTS].copy())
        healthy, ratio, log_virus, log_reading, _ = np.swapaxes(kept, 0, 1)  # each (visit, patient)

        y = np.stack([healthy, _exp_or_blank(log_reading)], axis=1)
        y[:, 1][log_reading <= log_limit] = plant.detection_limit
        signals = {"t": t, "y": y, "z": (ratio * _exp_or_blank(log_virus))[:, None], "factor": np.array(factors)}
        signals |= _bands(problem, t, y)
        truth_and_estimate = {"z1": signals["z"][:, 0, 0], "zhat1": signals["zhat"][:, 0, 0]}
        return Simulation(
            problem=problem,
            bounds=bounds,
            observed={"factor": float(np.nanmax(factors))},
            description=f"{self.paths} patients at {len(t)} visits, with rates drawn afresh about once a day",
            signals=signals,
            columns={"t": t, "y1": y[:, 0, 0], "y2": y[:, 1, 0], **truth_and_estimate},
            notes=[CAVEAT],
        )

    def plot(self, simulation: Simulation, figure: FigureBase) -> None:
        plot_patients(figure, simulation.signals, simulation.bounds["factor"])

    def falsify(self, problem: Problem, measures: Iterable[str]) -> Mapping[str, WorstCase]:
        """Constant rates at a corner, the state on their dominant eigenvector, and an assay error of full size."""
        rates = corners(problem.plant)
        ratios = settled_ratio(rates)
        factors = _factor(problem, ratios) * 10**problem.plant.log10_error
        worst = factors.argmax()
        patient = dict(zip(QUANTITIES, rates[:, worst].tolist(), strict=True))
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in patient.items())
        description = f"{listed} hold x2 / x3 at {ratios[worst]:.4g}, and the assay errs in full"
        return {"factor": WorstCase(factors[worst], description, {"parameters": patient, "ratio": ratios[worst]})}

    def _visits(self, plant: Visits) -> Iterator[Visit]:
        """Each patient starts on the dominant eigenvector of a corner."""
        rng = np.random.default_rng(self.seed)
        low, high = np.hsplit(ranges(plant), 2)
        rates = rng.choice(corners(plant), self.paths, axis=1)
        ratio = settled_ratio(rates)
        first_load = max(FIRST_LOAD, ABOVE_LIMIT * plant.detection_limit * 10**plant.log10_error)
        log_virus = np.full(self.paths, math.log(first_load))
        for gap in np.diff(self.days, prepend=self.days[0]):
            steps = math.ceil(gap)
            for _ in range(steps):
                rates = rng.uniform(low, high, rates.shape)
                ratio, log_virus = advanced(ratio, log_virus, rates, gap / steps)
            assay_error = 10 ** rng.uniform(-plant.log10_error, plant.log10_error, self.paths)
            healthy = rates[QUANTITIES.index("healthy")]
            yield Visit(healthy, ratio, log_virus, log_virus + np.log(assay_error), assay_error)


def _factor(problem: Problem, cells_per_load: Array) -> Array:
    """The larger of x2 / z and z / x2, for the estimate z = sqrt(r0 r1) y and these values of x2 / y."""
    share = cells_per_load / np.sqrt(problem.filter.ratio).prod()
    return np.maximum(share, 1 / share)


def _exp_or_blank(logarithms: Array) -> Array:
    return np.exp(np.where(np.abs(logarithms) <= LARGEST_LOG, logarithms, np.nan))


def _bands(problem: Problem, t: Array, y: Array) -> dict[str, Array]:
    """What `run` makes of the readings y, as (visit, 1, patient)."""
    runtime = problem.filter.runtime(problem)
    gaps, no_inputs = np.diff(t, prepend=t[0]), np.zeros((len(t), 0))
    found = []
    for readings in y.transpose(2, 0, 1):
        enclosures, _ = runtime.enclose(runtime.start(None), gaps, readings, no_inputs, np.zeros(readings.shape, bool))
        found.append([enclosures.z, enclosures.low, enclosures.high])
    zhat, low, high = np.transpose(found, (1, 2, 0))[:, :, None]
    return {"zhat": zhat, "low": low, "high": high}
