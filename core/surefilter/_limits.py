"""Limits on input, well above real use. docs/files.md states them."""

PROBLEM_BYTES = 32 * 2**20
DESIGN_BYTES = 256 * 2**20
ARRAY_BYTES = 2**30  # a file that cannot be streamed, once unpacked
ORDER = 1000  # rows or columns of any matrix
VERTICES = 4096
RANGES = 12  # of the uncertainty `parameters`
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 150
STEPS = 5_000_000
PATHS = 1_000_000
PATH_STEPS = 10**10
KEPT_NUMBERS = 2 * 10**8
SOLVER_BYTES = 8 * 2**30
SOLVER_ITERATIONS = 80
SOLVER_SECONDS = 600.0
SWEEP_POINTS = 100_000
