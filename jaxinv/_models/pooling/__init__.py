"""Warehouses that lend each other stock (Wong et al.; Kranenburg, chapter 6)."""

from jaxinv._core.network import Network
from jaxinv._models.loss_network import LossNetwork
from jaxinv._models.pooling.model import Pooling
from jaxinv._models.single_site import SeparateStocks


def build(network: Network) -> LossNetwork:
    if any(network.locations.asks):
        return Pooling(network)
    # Without laterals, the approximation is exact.
    return SeparateStocks(network, "exact" if network.evaluation == "auto" else network.evaluation)
