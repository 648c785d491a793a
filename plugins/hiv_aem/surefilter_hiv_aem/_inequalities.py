"""The theorems, for the error de = (F e + sum G_j w_j) dt + sigma dW - L eta dV."""

import sys
from collections.abc import Iterator

import numpy as np

from surefilter.lmi import He, Inequality, Unknowns, exact, inv, minimize, signals, sq, trace
from surefilter.plugin import Problem, Unverified
from surefilter_hiv_aem._channels import channels, split
from surefilter_hiv_aem._plant import measures


def analysis(problem: Problem, unknown: Unknowns) -> Iterator[Inequality]:
    """limsup E e e' <= Q, by Young's inequality on each channel. Each bound has a Q and alphas of its own."""
    plant, f = problem.plant, problem.filter
    L = exact(f.L)
    F, N = f.A - L @ plant.C, sq(plant.sigma.T) + sq((L @ plant.eta).T)
    spreads = [channel.r2 * sq((exact(channel.B) - L @ exact(channel.D)).T) for channel in channels(plant, f)]
    for measure, Cz in measures(plant).items():
        own = unknown.scope(measure)
        Q, alphas = own.symmetric("Q", len(F)), [own.fixed(f"alpha{j + 1}") for j in range(len(spreads))]
        if any(alpha < sys.float_info.min for alpha in alphas):
            raise Unverified(f"an alpha of {measure} is not positive")
        yield Q > 0
        yield (He(F @ Q) + N + sum(alpha * Q + GG / alpha for alpha, GG in zip(alphas, spreads, strict=True)) < 0)
        yield trace(sq(Cz.T, Q)) <= unknown.bound_squared(measure)


def paper(problem: Problem, unknown: Unknowns, alpha: float) -> Iterator[Inequality]:
    """Theorem 1 at one alpha, scaled so that P is the ellipsoid's matrix, with the least tr(Cz P^-1 Cz')."""
    plant, f = problem.plant, problem.filter
    n, p, r = (problem.sizes[name] for name in "npr")
    residuals = channels(plant, f, rounding=False)
    e, *w = signals(e=n, **{f"w{j}": channel.B.shape[1] for j, channel in enumerate(residuals)})
    P, Z = unknown.symmetric("P", n), unknown.symmetric("Z", r)
    A, Y = (f.A, P @ f.L) if f.given else (split(plant).A, unknown.full("Y", n, p))
    sigma, eta = (float(np.linalg.svdvals(M).max(initial=0)) for M in (plant.sigma, plant.eta))

    W, beta = He(e.T @ (P @ A - Y @ plant.C) @ e) + alpha * sq(e, P), sigma**2 * trace(P)
    for channel, wj in zip(residuals, w, strict=True):
        eps = unknown.scalar("eps")
        W += He(e.T @ (P @ exact(channel.B) - Y @ exact(channel.D)) @ wj) - eps * sq(wj)
        beta += eps * channel.r2
    if eta:
        H = unknown.symmetric("H", p)
        yield sq(Y, inv(P)) < H
        beta += eta**2 * trace(H)
    yield W < 0
    yield beta <= alpha
    yield sq(plant.Cz.T, inv(P)) < Z
    yield minimize(trace(Z))
