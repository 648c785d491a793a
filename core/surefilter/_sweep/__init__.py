"""Designs over a grid of keys."""

from surefilter._sweep.grid import Sweep, sweep

__all__ = ["Sweep", "sweep"]
