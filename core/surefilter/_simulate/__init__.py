"""Trajectories, worst cases and their plots."""
