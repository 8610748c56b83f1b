"""The engine's steps, steered from the host, for scenarios that no kernel serves.

A portfolio holds S scenarios of P parts each, one after another, and prices them all at once. Usage
is divided by its scenario's limit. What a scenario gets never depends on the others.
"""
