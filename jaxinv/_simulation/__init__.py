"""Event simulators. They share no formula with the evaluators."""
