"""Warnings for models in which each part has a target of its own."""

from jaxinv._core.network import Network
from jaxinv._core.types import Bools

_MOST_NAMED = 5


def naming_parts(network: Network, concerned: Bools, text: str) -> list[str]:
    """`text` with the parts concerned in place of `{}`, or nothing if there are none."""
    skus = network.parts.sku[concerned]
    if len(skus) == 0:
        return []
    names = ", ".join(f"'{sku}'" for sku in skus[:_MOST_NAMED])
    others = f" and {len(skus) - _MOST_NAMED:,} more" if len(skus) > _MOST_NAMED else ""
    return [text.format(f"part{'s' if len(skus) > 1 else ''} {names}{others}")]
