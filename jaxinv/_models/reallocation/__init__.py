"""When, and how, to share stock out again among bases within a replenishment cycle."""

from jaxinv._core.network import Network
from jaxinv._models.reallocation.model import Reallocation


def build(network: Network) -> Reallocation:
    return Reallocation(network)
