"""The way of a problem: load, search, prove, falsify, save, verify."""
