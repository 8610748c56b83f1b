"""Proven lower bounds on a family's value."""
