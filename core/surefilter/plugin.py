"""Everything that a plugin is built from, beside the inequality language of `surefilter.lmi`."""

from surefilter._errors import Infeasible, InputError, Unverified, in_file, suggestion, under
from surefilter._files.c_source import c_array, c_comment, c_doubles
from surefilter._host import own_warnings
from surefilter._language.delays import short_delay
from surefilter._numerics.deadline import seconds_left
from surefilter._numerics.intervals import Interval, OutOfDomain
from surefilter._numerics.precision import arb_precision
from surefilter._numerics.rounding import round_down, round_up, sqrt_up
from surefilter._numerics.systems import (
    discretised,
    frequency_rule,
    hidden_mode,
    lyapunov,
    mode_states,
    mode_text,
    peak,
    resolvent,
    spectral_radius,
    transfer,
    unstable_mode,
    unstable_root,
)
from surefilter._parts.certificate import Baseline, Certificate, Explanation, Section
from surefilter._parts.choosing import barely_decays, best_design, in_time, mildest_design
from surefilter._parts.filter import FilterStructure
from surefilter._parts.hooks import hookimpl
from surefilter._parts.parameters import Parameters
from surefilter._parts.plant import Plant, unrounded
from surefilter._parts.problem import Problem
from surefilter._parts.proof import Proof
from surefilter._parts.published import Published
from surefilter._parts.registry import register
from surefilter._parts.runtime import (
    BandRuntime,
    Bands,
    EnclosingRuntime,
    Enclosures,
    GridRuntime,
    LinkWatch,
    Runtime,
    SignalNames,
)
from surefilter._parts.simulator import Simulation, Simulator, WorstCase
from surefilter._parts.solver import Solver
from surefilter._parts.uncertainty import Hull, Polytope, Uncertainty
from surefilter._prove.arrays import exact_product, is_positive_definite, to_fractions
from surefilter._run.linear import LinearRuntime
from surefilter._run.logs import read_columns
from surefilter._simulate.batches import Clock, Sample
from surefilter._simulate.ito import History, delay_values, ito_paths
from surefilter._simulate.monte_carlo import MonteCarlo
from surefilter._tables.expressions import Expression
from surefilter._tables.keys import choice, filter_matrix, flag, formulas, integer, key, matrix, number, tables, vector
from surefilter._tables.table import table
from surefilter._tables.values import to_array, to_number
from surefilter._types import Array

__all__ = [
    # the five parts, and their registration
    "Plant", "Uncertainty", "FilterStructure", "Certificate", "Simulator", "Hull", "Polytope", "MonteCarlo",
    "Problem", "Published", "hookimpl", "register", "table",
    "Parameters", "unrounded",
    # keys
    "choice", "filter_matrix", "flag", "formulas", "integer", "key", "matrix", "number", "tables", "vector",
    "Array", "Expression", "InputError", "suggestion", "to_array", "to_number", "under",
    # searching and proving
    "Baseline", "Explanation", "Infeasible", "Proof", "Section", "Solver", "Unverified", "seconds_left",
    "barely_decays", "best_design", "in_time", "mildest_design", "short_delay",
    "Interval", "OutOfDomain", "round_down", "round_up", "sqrt_up",
    "exact_product", "is_positive_definite", "to_fractions", "arb_precision",
    # simulating and falsifying
    "Clock", "History", "Sample", "Simulation", "WorstCase", "delay_values", "ito_paths",
    "discretised", "frequency_rule", "hidden_mode", "lyapunov", "mode_text", "peak", "resolvent", "spectral_radius",
    "mode_states", "transfer", "unstable_mode", "unstable_root", "own_warnings",
    # running
    "BandRuntime", "Bands", "GridRuntime", "LinearRuntime", "Runtime", "SignalNames", "c_array", "c_comment",
    "c_doubles", "EnclosingRuntime", "Enclosures", "LinkWatch",
    # commands
    "in_file", "read_columns",
]  # fmt: skip
