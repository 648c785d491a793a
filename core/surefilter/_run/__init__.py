"""Filters on recordings."""
