"""Erlang, Poisson and Markov-chain formulas, as pure array functions."""
