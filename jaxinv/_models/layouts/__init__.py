"""Separate stocks, one joint warehouse or lateral supply (Kranenburg, chapter 5)."""

from jaxinv._core.network import Network
from jaxinv._models.layouts.model import Layouts


def build(network: Network) -> Layouts:
    return Layouts(network)
