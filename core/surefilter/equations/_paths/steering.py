"""Keeping the true plant inside its ranges, where alone the guarantee speaks of it."""

import math

import numpy as np

from surefilter.equations._paths.truth import DIFFERENCE, Truth, flows, jacobian
from surefilter.plugin import Array

NEWTON_STEPS = 8
RICCATI_DOUBLINGS = 10  # so the regulator looks a thousand samples ahead


def equilibria(truth: Truth, x: Array, u: Array, reach: float = 1) -> tuple[Array, Array]:
    """Points near (x, u) at which the plant rests, or comes nearest to it, within this share of the spans."""
    n = len(x)
    centre, span = np.vstack([truth.centre, truth.u_centre]), np.vstack([truth.span, truth.u_span])
    point = np.vstack([x, u])
    for _ in range(NEWTON_STEPS):
        drift, J = jacobian(lambda p, q: truth.drift(p[:n], p[n:], q), [point, truth.q0], 0, DIFFERENCE * span)
        J = np.nan_to_num(J) * span.T
        sizes = np.abs(J).max(axis=2, keepdims=True) + 1e-300
        step = np.linalg.pinv(J / sizes, rcond=1e-8) @ (np.nan_to_num(drift.T[..., None]) / sizes)
        point = np.clip(point - span * step[..., 0].T, centre - reach * span, centre + reach * span)
    return point[:n], point[n:]


def sampled_linearisation(truth: Truth, x: Array, u: Array) -> tuple[Array, Array]:
    """For each path Phi, and the Gamma that turns a held rate into a step of the states."""
    J = truth.slopes(truth.f, x, u)
    identity = np.broadcast_to(np.eye(len(x)), J.shape)
    if truth.sampled:
        return J, identity
    size = np.abs(J * truth.span.T / truth.span).sum(axis=2).max() * truth.period
    growth, Gamma = flows(J, identity, truth.period, math.ceil(math.log2(max(16 * size, 1))))[-1]
    return identity + growth, Gamma


def regulators(truth: Truth, x: Array, u: Array, weights: Array, u_weights: Array) -> Array:
    """(path, input, state): the LQR gain at each point, for these weights on the states and inputs in spans."""
    n = len(x)
    if not len(u):
        return np.zeros((x.shape[1], 0, n))
    Phi, Gamma = sampled_linearisation(truth, x, u)
    B = Gamma @ np.nan_to_num(jacobian(truth.f, [x, u, truth.q0], 1, DIFFERENCE * truth.u_span)[1])
    Phi, B = Phi * truth.span.T / truth.span, B * truth.u_span.T / truth.span
    R, identity = u_weights.T[..., None] * np.eye(len(u)), np.eye(n)

    # Each doubling doubles the horizon. A finite one needs no stabilisability, which random walks lack.
    A, G, P = Phi, B @ np.linalg.solve(R, B.mT), weights.T[..., None] * identity
    for _ in range(RICCATI_DOUBLINGS):
        modest = (np.abs(A).max(axis=(1, 2)) < 1e6)[:, None, None]
        W = np.linalg.inv(np.where(modest, identity + G @ P, identity))
        A, G, P = (
            np.where(modest, new, old)
            for new, old in zip((A @ W @ A, G + A @ W @ G @ A.mT, P + A.mT @ P @ W @ A), (A, G, P), strict=True)
        )
    K = np.linalg.solve(R + B.mT @ P @ B, B.mT @ P @ Phi)
    gains: Array = np.nan_to_num(K) * truth.u_span / truth.span.T
    return gains


def steered(truth: Truth, gains: Array, x: Array, aim: Array, u_aim: Array) -> Array:
    u: Array = np.clip(u_aim - np.einsum("pij,jp->ip", gains, x - aim), truth.u_low, truth.u_high)
    return u


def held_back(truth: Truth, x: Array, u: Array, q: Array, Gamma: Array, margin: float) -> Array:
    """q, with each unknown at its middle if it would push a state that no input moves out of its range."""
    if not truth.adrift.any():
        return q
    f, effects = truth.effects(truth.f, x, u)
    pushes = Gamma @ (effects * (q - truth.q0).T[:, None, :])  # (path, state, unknown)
    reached = (f if truth.sampled else x + Gamma @ f) + pushes.sum(axis=2).T
    above, below = reached > truth.high - margin * truth.span, reached < truth.low + margin * truth.span
    outward = (above.astype(int) - below) * truth.adrift[:, None]
    return np.where((outward.T[..., None] * pushes > 0).any(axis=1).T, truth.q0, q)
