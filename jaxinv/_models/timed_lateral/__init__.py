"""A depot and service centres whose laterals take time, with targets for a response window."""

from jaxinv._core.network import Network
from jaxinv._models.timed_lateral.model import TimedLateral


def build(network: Network) -> TimedLateral:
    return TimedLateral(network)
