"""The engine: multipliers, pricing and rounding of one scenario, as pure array functions.

It knows no model. A model's *kernel* gives it a *pricer* for each scenario, and the pricer fills a
*pool* with a few policies of each part. Usage is a share of its row's limit, so every limit is 1.
What a scenario gets never depends on those that run beside it.
"""
