"""Monte Carlo, and its plots."""
