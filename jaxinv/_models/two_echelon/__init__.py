"""A repair depot that resupplies bases, with backorders at both (Kranenburg, chapter 7)."""

from jaxinv._models.two_echelon.model import build

__all__ = ["build"]
