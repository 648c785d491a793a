"""Arithmetic that several families need."""
