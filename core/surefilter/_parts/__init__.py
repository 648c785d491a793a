"""The contract: the five parts of a problem, what each hands back, and the hooks by which a plugin adds its own.

plant.py        the nominal dynamics
uncertainty.py  the set of plants that a bound covers
filter.py       the filter's form. It hands back a Runtime (runtime.py)
certificate.py  the theorem. With a Solver (solver.py) it hands back a Proof (proof.py)
simulator.py    trajectories and worst cases. It hands back a Simulation
"""
