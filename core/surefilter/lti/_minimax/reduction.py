"""Changing a filter's order and its state's coordinates."""

import attrs
import numpy as np

from surefilter.lti._minimax.frequencies import Response, Table
from surefilter.lti._minimax.plants import Member
from surefilter.lti._system import System
from surefilter.plugin import Array

NEGLIGIBLE = 1e-6  # of the largest Hankel value
WELL_CONDITIONED = 300  # a change of coordinates that costs the proof no accuracy


def truncated(f: System, order: int, table: Table) -> System:
    """Balanced truncation to at most this order. Its state's covariance under y is the controllability Gramian."""
    response, plants = Response.of(f, table.grid.points), table.Gy.shape[2]
    reached = _real_factor(response.to_state @ table.spectrum(np.full(plants, 1 / plants)))
    seen = _real_factor(response.from_state.mT * np.sqrt(table.grid.weights)[:, None, None])
    U, hankel, Vt = np.linalg.svd(seen.T @ reached)
    kept = np.flatnonzero(hankel > NEGLIGIBLE * hankel.max(initial=0))[:order]
    left, right = (seen @ U[:, kept] / np.sqrt(hankel[kept])).T, reached @ Vt[kept].T / np.sqrt(hankel[kept])
    return System(_mirrored(left @ f.A @ right, f.discrete), left @ f.B, f.C @ right, f.D, f.discrete)


def _real_factor(stack: Array) -> Array:
    """A real Z for which Z Z' is the real part of the sum of M M^H over the stack."""
    columns = np.concatenate([stack.real.mT, stack.imag.mT], axis=1)
    return np.asarray(np.linalg.qr(np.concatenate(list(columns)), mode="r")).T


def _mirrored(A: Array, discrete: bool) -> Array:
    """A with any unstable pole reflected. Gramians from a table are inexact, so truncation may leave one."""
    poles, shapes = np.linalg.eig(A)
    unstable = np.abs(poles) >= 1 if discrete else poles.real >= 0
    if not unstable.any():
        return A
    poles[unstable] = 1 / poles[unstable].conj() if discrete else -poles[unstable].conj()
    return np.asarray((shapes * poles @ np.linalg.inv(shapes)).real)


def padded(f: System, order: int) -> System:
    """With its order made up by stable states that Bf and Cf do not touch."""
    idle = order - len(f.A)
    A = (0.0 if f.discrete else -1.0) * np.eye(order)
    A[: len(f.A), : len(f.A)] = f.A
    return System(A, np.pad(f.B, ((0, idle), (0, 0))), np.pad(f.C, ((0, 0), (0, idle))), f.D, f.discrete)


def in_plant_coordinates(f: System, plant: Member) -> System | None:
    """The same filter, with the state that best estimates this plant's, unless that is ill conditioned."""
    n = len(plant.A)
    if len(f.A) != n:
        return None
    Q = plant.error_under(f).gramian()
    T = np.linalg.lstsq(Q[n:, n:], Q[n:, :n], rcond=None)[0].T
    if not np.linalg.cond(T) < WELL_CONDITIONED:
        return None
    back = np.linalg.inv(T)
    return attrs.evolve(f, A=T @ f.A @ back, B=T @ f.B, C=f.C @ back)
