"""`research.solve_portfolio`: a model that is a user's function, on the engine."""
