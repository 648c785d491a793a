"""Matrices with signs as balls, a middle and a radius in float64; and upper bounds for all that is not negative."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from surefilter.equations._proof.formulas import middle
from surefilter.plugin import Array, Interval

EPS = 2.0**-53


def up(x: Any) -> Array:
    """An upper bound on a formula in numbers that are not negative, from its value in floats.

    It covers the rounding and the underflow of 2^22 sums, products and roots, in any order.
    """
    bound: Array = (1 + 2.0**-30) * np.asarray(x) + 2.0**-400
    return bound


def product_radius(a: Ball, b_size: Array, b_radius: Array) -> Array:
    """The radius of a @ b, from |b.middle| and b.radius. It covers the rounding of any order of summing."""
    t = 2 * (a.shape[-1] + 2) * EPS
    return up(np.abs(a.middle) @ (b_radius + t * b_size) + a.radius @ (b_size + b_radius))


@attrs.frozen(eq=False)
class Ball:
    """Every matrix within `radius` of `middle`, entry by entry."""

    middle: Array
    radius: Array

    __array_ufunc__ = None  # so that an array on the left leaves the operation to the ball

    @staticmethod
    def of(value: Ball | Interval | Array) -> Ball:
        if isinstance(value, Ball):
            return value
        if isinstance(value, Interval):
            centre = middle(value)
            return Ball(centre, up(np.maximum(value.hi - centre, centre - value.lo)))
        return Ball(np.array(value, dtype=float), np.zeros(np.shape(value)))

    @staticmethod
    def joined(balls: Sequence[Ball], axis: int) -> Ball:
        return Ball(np.concatenate([b.middle for b in balls], axis), np.concatenate([b.radius for b in balls], axis))

    def magnitude(self, spread: float = 1) -> Array:
        """The largest absolute value. With a `spread` of 3 it also bounds what another machine would find."""
        return up(np.abs(self.middle) + spread * self.radius)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.middle.shape

    @property
    def T(self) -> Ball:
        return Ball(self.middle.T, self.radius.T)

    def reshape(self, *shape: int) -> Ball:
        return Ball(self.middle.reshape(shape), self.radius.reshape(shape))

    def __getitem__(self, index: Any) -> Ball:
        return Ball(self.middle[index], self.radius[index])

    def __setitem__(self, index: Any, value: Ball) -> None:
        self.middle[index], self.radius[index] = value.middle, value.radius

    def __neg__(self) -> Ball:
        return Ball(-self.middle, self.radius)

    def __add__(self, other: Ball | Array) -> Ball:
        b = Ball.of(other)
        total = self.middle + b.middle
        return Ball(total, up(self.radius + b.radius + EPS * np.abs(total)))

    def __sub__(self, other: Ball | Array) -> Ball:
        return self + -Ball.of(other)

    def __rsub__(self, other: Array) -> Ball:
        return -self + other

    def __mul__(self, other: Interval | Array) -> Ball:
        """Entry by entry."""
        b = Ball.of(other)
        size = np.abs(b.middle)
        radius = np.abs(self.middle) * (b.radius + 2 * EPS * size) + self.radius * (size + b.radius)
        return Ball(self.middle * b.middle, up(radius))

    def __matmul__(self, other: Ball | Array) -> Ball:
        b = Ball.of(other)
        return Ball(self.middle @ b.middle, product_radius(self, np.abs(b.middle), b.radius))

    def __rmatmul__(self, other: Array) -> Ball:
        return Ball.of(other) @ self
