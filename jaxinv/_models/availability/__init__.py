"""Availability contracts: each part meets its own target over a fully pooled network."""

from jaxinv._core.network import Network
from jaxinv._models.availability.model import Availability


def build(network: Network) -> Availability:
    return Availability(network)
