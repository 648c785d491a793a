"""What a witness may choose freely: the cells of the inputs, the slopes K, and the nodes within a period."""

import math
from collections.abc import Iterator

import numpy as np

from surefilter.equations._proof.columns import Linearised, Matrices
from surefilter.equations._proof.formulas import middle
from surefilter.equations._proof.system import System
from surefilter.equations._proof.tables import slopes_of, tables_of
from surefilter.equations._proof.terms import split
from surefilter.equations._proof.theorem import MOST_CELLS, MOST_NODES
from surefilter.plugin import InputError, Interval

PARTS_IF_IT_MOVES_A_SLOPE = 32
PARTS_INSIDE_A_TERM = 8
FINE_MESH, COARSE_MESH = 0.002, 0.05  # the share of the integral that the chords may miss: in a proof, in a search


def input_parts(system: System) -> tuple[int, ...]:
    """Into how many parts each input's range is cut."""
    in_terms = system.names_in(formula for term in split(system).terms for formula in term.formulas)
    parts = [1] * len(system.inputs)
    for i, name in enumerate(system.inputs):
        if name in in_terms:
            parts[i] = PARTS_IF_IT_MOVES_A_SLOPE if _moves_a_slope(system, i) else PARTS_INSIDE_A_TERM
    while math.prod(parts) > MOST_CELLS:
        parts[parts.index(max(parts))] //= 2
    return tuple(parts)


def linearisations(system: System) -> Iterator[Linearised]:
    """The model around each K that is worth a design. The first has the middle of each slope's range.

    Without white noise the worst cell decides, so the middles at either end of an input that moves a slope may do
    far better.
    """
    parts = input_parts(system)
    slopes = tables_of(system, parts).slopes
    regions = [np.ones(len(slopes.lo), dtype=bool)]
    for i, count in enumerate(parts):
        if count > 1 and not system.sigmas and _moves_a_slope(system, i):
            place = np.indices(parts)[i].ravel()
            regions += [place == 0, place == count - 1]
    for cells in regions:
        yield Linearised(system, parts, middle(Interval(slopes.lo[cells].min(axis=0), slopes.hi[cells].max(axis=0))))


def nearest_matrices(model: Linearised) -> Matrices:
    nearest = model.system.precision.nearest
    A, C, Cz = (nearest(middle(M)) for M in (model.A, model.C, model.Cz))
    return Matrices(A=A, C=C, Gamma=nearest(model.Gamma.middle), Cz=Cz)


def inner_nodes(model: Linearised, tolerance: float) -> tuple[float, ...]:
    """Bisect the piece whose chord misses most, until all together miss little of each entry's integral."""
    if model.flow is None or not len(model.in_f):
        return ()
    n, tau = len(model.system.states), np.array([0, model.flow.period])
    while len(tau) < MOST_NODES:
        columns = model.flow.mesh(tau[1:-1].tolist()).columns.magnitude()
        integral = columns.reshape(n, len(tau), -1).sum(axis=1) + 1e-90  # an entry may be zero throughout
        shares = model.flow.bends(tau) / integral
        if shares.sum(axis=0).max() < tolerance:
            break
        worst = shares.max(axis=(1, 2)).argmax()
        tau = np.insert(tau, worst + 1, (tau[worst] + tau[worst + 1]) / 2)
    return tuple(tau[1:-1].tolist())


def _moves_a_slope(system: System, i: int) -> bool:
    """Whether the two ends of input i give some term different slopes."""
    lo, hi = (np.tile(end, (2, 1)) for end in (system.u_range.lo, system.u_range.hi))
    lo[:, i] = hi[:, i] = system.u_range.lo[i], system.u_range.hi[i]
    for term in split(system).terms:
        if system.inputs[i] in system.names_in(term.formulas):
            try:
                slopes = slopes_of(system, term, Interval(lo, hi))
            except InputError:  # the other inputs' whole ranges may be too coarse for its domain
                return True
            if not all(np.allclose(low, high, rtol=1e-9, atol=0) for low, high in (slopes.lo, slopes.hi)):
                return True
    return False
