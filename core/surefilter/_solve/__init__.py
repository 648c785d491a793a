"""Guessing a witness. Nothing here is trusted."""
