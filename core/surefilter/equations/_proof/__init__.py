"""The trusted derivation: from a model, a filter and a witness to the inequalities that the core's checker decides.

Everything here rounds to the safe side, and nothing here searches. Read it in this order:

formulas    the operations that the filter really performs
arithmetic  one interval arithmetic, for slopes, for the effect of unknowns and for rounding
system      the model's names, ranges and formulas
terms       each formula as a linear part plus a few scalar terms
tables      how large those terms can be
balls       matrices with a radius
flow        matrix exponentials, and the integral over one period
columns     the error as a linear system, driven by scalars of known size
sums        its absolute impulse responses
theorem     the inequalities, and their proof
"""
