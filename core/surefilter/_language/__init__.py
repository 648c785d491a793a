"""The inequality language: written once, then solved in floating point and proved in rationals."""
