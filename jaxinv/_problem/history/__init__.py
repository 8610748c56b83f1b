"""Demand rates from demand history."""

from jaxinv._problem.history.demand import rates

__all__ = ["rates"]
