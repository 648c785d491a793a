"""The whole search: for each choice of slopes a gain, and for the best of them a witness."""

import logging
from collections.abc import Sequence

import numpy as np

from surefilter.equations._proof.columns import Columns, Linearised, Matrices
from surefilter.equations._proof.system import System
from surefilter.equations._proof.theorem import Witness
from surefilter.equations._search.blame import hidden_states, why_no_band
from surefilter.equations._search.choices import COARSE_MESH, FINE_MESH, inner_nodes, linearisations, nearest_matrices
from surefilter.equations._search.estimate import Estimator
from surefilter.equations._search.gain import NO_BAND, GainSearch
from surefilter.equations._search.witness import witness_for
from surefilter.plugin import Array, Infeasible, Unverified, seconds_left

log = logging.getLogger("surefilter")


def designed(
    system: System, minimised: Sequence[str], slack: float, time_constant: float | None
) -> tuple[Matrices, Array, Witness]:
    """The filter's matrices, its gain, and the witness of its bands."""

    def search_on(model: Linearised, mesh: float) -> GainSearch:
        columns = Columns(model, nearest_matrices(model), inner_nodes(model, mesh))
        return GainSearch(Estimator(columns), minimised, time_constant)

    tried: list[tuple[float, Linearised, Array]] = []
    reasons = []
    for model in linearisations(system):
        if reason := hidden_states(model):
            reasons.append(reason)
        elif seconds_left() or not tried:
            search = search_on(model, COARSE_MESH)
            L = search.narrowest()
            tried.append((search.cost(L), model, L))
    if not tried:
        raise Infeasible(reasons[0])

    cost, model, L = min(tried, key=lambda attempt: attempt[0])
    if not seconds_left():
        if cost > NO_BAND / 2:
            raise Unverified("the time limit passed before a gain was found. Raise it")
        log.warning("The time limit ended the search for a gain. With more time the bands may be narrower.")
    # The slack is a promise about the proved bands, so it is measured on their mesh.
    L = system.precision.nearest(search_on(model, FINE_MESH).calmed(L, slack))
    used = nearest_matrices(model)
    return used, L, _witness(model, used, L, minimised)


def analysed(system: System, used: Matrices, L: Array, minimised: Sequence[str]) -> Witness:
    """The witness of a given filter's bands, by the slopes that suit it best."""
    estimators = [Estimator(Columns(model, used, inner_nodes(model, COARSE_MESH))) for model in linearisations(system)]
    best = min(estimators, key=lambda estimator: GainSearch(estimator, minimised, None).cost(L))
    if (radius := best.responses(L).radius) >= 1:
        raise Infeasible(
            hidden_states(best.columns.model)
            or f"the given gain does not make the error decay at the model's middle slopes: there it is multiplied "
            f"by {radius:.4g} in each cycle of readings. Correct L, or leave it out to have one designed"
        )
    return _witness(best.columns.model, used, L, minimised)


def _witness(model: Linearised, used: Matrices, L: Array, minimised: Sequence[str]) -> Witness:
    nodes = inner_nodes(model, FINE_MESH)
    columns = Columns(model, used, nodes)
    if not Estimator(columns).responses(L).radius < 1:
        raise Unverified(why_no_band(Estimator(columns), L))
    return witness_for(columns, nodes, L, np.isin(model.system.quantities, minimised))
