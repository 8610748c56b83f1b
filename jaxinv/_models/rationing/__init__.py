"""One warehouse that holds its last units back for some groups (Kranenburg, chapters 3 and 4)."""

from jaxinv._models.rationing.model import build

__all__ = ["build"]
