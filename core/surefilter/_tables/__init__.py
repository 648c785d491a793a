"""The tables of a problem file: their keys, sizes and formulas."""
