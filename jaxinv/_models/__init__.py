"""The inventory models. Each is a package whose `declaration.py` says what it reads and offers."""

import functools
from importlib import import_module, resources

from jaxinv._core.declaration import Declaration
from jaxinv._core.network import Network
from jaxinv._models.base import Model
from jaxinv._models.steady.owned import with_owned_held

DEFAULT = "single-site"  # for examples in messages
FOR_INIT = "reorder-point"  # it needs no more than a price, a lead time and the demand
FOR_TRANSFERS = "network"  # what `init` proposes for sites that ship to each other


@functools.cache
def declared() -> dict[str, Declaration]:
    """All models by name. Finding them imports no JAX."""
    packages = [
        folder.name
        for folder in resources.files(__name__).iterdir()
        if folder.is_dir() and folder.joinpath("declaration.py").is_file()
    ]
    found = (
        import_module(f"{__name__}.{name}.declaration").DECLARATION for name in sorted(packages)
    )
    return {declaration.name: declaration for declaration in found}


def build(network: Network) -> Model:
    """The model of a network. Raises InputError if the model's own checks fail."""
    model: Model = import_module(network.declaration.module).build(with_owned_held(network))
    return model
