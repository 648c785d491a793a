"""A designed filter on data."""
