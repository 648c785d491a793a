"""Everything that a plugin is built from, beside the inequality language of `surefilter.lmi`."""

from surefilter._errors import Infeasible, InputError, Unverified
from surefilter._model.expressions import Expression
from surefilter._model.keys import choice, filter_matrix, flag, formulas, integer, key, matrix, number, tables, vector
from surefilter._model.parts import Baseline, Certificate, FilterStructure, Plant, Simulator, Uncertainty
from surefilter._model.polytope import Hull, Polytope
from surefilter._model.problem import Problem
from surefilter._model.table import table
from surefilter._model.values import to_array, to_number
from surefilter._numerics.intervals import Interval, OutOfDomain
from surefilter._numerics.rounding import round_down, round_up, sqrt_up
from surefilter._numerics.systems import (
    discretised,
    frequency_rule,
    hidden_mode,
    lyapunov,
    mode_text,
    peak,
    resolvent,
    spectral_radius,
    unstable_mode,
    unstable_root,
)
from surefilter._plugins.hookspecs import hookimpl
from surefilter._plugins.published import Published
from surefilter._plugins.registry import register
from surefilter._prove.checker import Proof
from surefilter._run.linear import LinearRuntime
from surefilter._run.runtime import GridRuntime, Runtime
from surefilter._simulate.batches import Clock, Sample
from surefilter._simulate.ito import History, delay_values, ito_paths
from surefilter._simulate.monte_carlo import MonteCarlo
from surefilter._simulate.simulation import Simulation, WorstCase
from surefilter._solve.solver import Solver
from surefilter._types import Array
from surefilter._write.c_header import c_array

__all__ = [
    # the five parts, and their registration
    "Plant", "Uncertainty", "FilterStructure", "Certificate", "Simulator", "Hull", "Polytope", "MonteCarlo",
    "Problem", "Published", "hookimpl", "register", "table",
    # keys
    "choice", "filter_matrix", "flag", "formulas", "integer", "key", "matrix", "number", "tables", "vector",
    "Array", "Expression", "InputError", "to_array", "to_number",
    # searching and proving
    "Baseline", "Infeasible", "Proof", "Solver", "Unverified",
    "Interval", "OutOfDomain", "round_down", "round_up", "sqrt_up",
    # simulating and falsifying
    "Clock", "History", "Sample", "Simulation", "WorstCase", "delay_values", "ito_paths",
    "discretised", "frequency_rule", "hidden_mode", "lyapunov", "mode_text", "peak", "resolvent", "spectral_radius",
    "unstable_mode", "unstable_root",
    # running
    "GridRuntime", "LinearRuntime", "Runtime", "c_array",
]  # fmt: skip
