"""The inventory models. Each is imported only when a problem names it."""

from importlib import import_module

from jaxinv._core.network import Network
from jaxinv._models.base import Model

_HOMES = {
    "single-site": "single_site",
    "pooling": "pooling",
    "rationing": "rationing",
    "two-echelon": "two_echelon",
    "availability": "availability",
    "timed-lateral": "timed_lateral",
    "reallocation": "reallocation",
    "layouts": "layouts",
}


def build(network: Network) -> Model:
    """The model of a network. Raises InputError if the model's own checks fail."""
    model: Model = import_module(f"{__name__}.{_HOMES[network.model]}").build(network)
    return model
