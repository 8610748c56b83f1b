"""`exact`: the whole law of every pipeline, where the structure allows it.

With Poisson demand and fixed times, each of a stock point's backorders is owed to a given customer
independently of the others (Simon, 1971; Graves, 1985). A pipeline is its own Poisson part plus
such shares. They are independent, unless two of them go back to the same stock point.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from jaxinv._core.network import Network
from jaxinv._core.types import Ints
from jaxinv._models.fleet.evaluation import Service
from jaxinv._models.fleet.structure.echelons import Tree
from jaxinv._models.fleet.structure.families import Batch, Fleet, take
from jaxinv._models.fleet.structure.grounding import Slots, grounding
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._queueing.poisson import poisson_reach
from jaxinv._runtime.chunks import buckets, map_chunks
from jaxinv._runtime.fourier import irfft
from jaxinv._runtime.programs import program

MOST_CELLS = 4096  # of a law
_FEWEST_CELLS = 32
_NEGLIGIBLE_TAIL = 1e-17
_CELLS_AT_ONCE = 2**22


def cells_of(fleet: Fleet) -> Ints:
    """For each family, a size that no pipeline reaches. Without stock they are all Poisson."""
    longest = fleet.whole.by_family(fleet.longest[fleet.whole.parts], np.maximum)
    return poisson_reach(longest, _NEGLIGIBLE_TAIL) + 1


def obstacle(network: Network, fleet: Fleet) -> str | None:
    """Why the problem has no exact evaluation, if it has none."""
    sku, names = network.parts.sku, network.locations.name[fleet.order]
    if fleet.goes_on.any():
        part = int(fleet.goes_on.any(axis=1).argmax())
        return f"the demand for '{sku[part]}' is not Poisson"
    if cells_of(fleet).max() > MOST_CELLS:
        return f"the pipelines of '{sku[fleet.longest.argmax()]}' are too long"
    if twice := _reached_twice(fleet):
        waiting, awaited = (
            f"'{sku[at // len(names)]}' at '{names[at % len(names)]}'" for at in twice
        )
        return f"{waiting} waits for {awaited} by two routes, so its delays depend on each other"
    return None


def _reached_twice(fleet: Fleet) -> tuple[int, int] | None:
    pipelines, indentures = fleet.pipelines, fleet.indentures
    point = np.arange(pipelines.rate.size).reshape(pipelines.rate.shape)
    waiting = np.concatenate([point, point[indentures.parent]])
    awaited = np.concatenate([point[:, list(fleet.tree.supplier)], point[indentures.component]])
    used = np.concatenate([pipelines.supplier.share, pipelines.components.share]) > 0
    arcs = csr_array((np.ones(used.sum()), (waiting[used], awaited[used])), (point.size,) * 2)
    routes = longest = arcs
    while longest.nnz and routes.max() == 1:
        longest = longest @ arcs
        routes = routes + longest
    if not routes.nnz or routes.max() == 1:
        return None
    return divmod(int(routes.argmax()), point.size)


def evaluate(batch: Batch, stock: Ints) -> Service:
    service = Service.blank(stock.shape)
    for cells, rows in buckets(cells_of(batch.fleet)[batch.families], _FEWEST_CELLS):
        entries = int(batch.size[rows].sum()) * stock.shape[1] * cells
        for piece in np.array_split(rows, min(-(-entries // _CELLS_AT_ONCE), len(rows))):
            members, alike = batch.members_of(piece), batch.fleet.batch(batch.families[piece])
            service.put(members, _evaluate(alike, stock[members], cells))
    return service


def _evaluate(batch: Batch, stock: Ints, cells: int) -> Service:
    fleet, service, laws = batch.fleet, Service.blank(stock.shape), np.empty((*stock.shape, cells))
    row_bytes = 64 * stock.shape[1] * cells
    for level in batch.levels:
        links = level.components
        waits = np.ones((len(level.members), stock.shape[1], cells // 2 + 1), complex)
        if len(links.row):
            owed = laws[links.other], fleet.pipelines.components.share[links.row]
            np.multiply.at(waits, links.member, map_chunks(_shares, owed, row_bytes=row_bytes))
        given = take((fleet.own.mean, fleet.pipelines.supplier.share, fleet.slots), level.parts)
        laws[level.members], found = map_chunks(
            _laws,
            (*given, waits, stock[level.members]),
            row_bytes=row_bytes,
            tree=fleet.tree,
            most_spare=level.most_spare,
        )
        service.put(level.members, found)
    return service


def _roots(cells: int) -> np.ndarray:
    """The points at which `irfft` takes a generating function."""
    return np.exp(-2j * np.pi * np.arange(cells // 2 + 1) / cells)


def _share_of(law: Array, share: Array) -> Array:
    """E (1 - share + share z)^B, the generating function of a binomial share of B."""
    points = 1 + share[..., None] * (_roots(law.shape[-1]) - 1)
    return jnp.polyval(jnp.moveaxis(law, -1, 0)[::-1, ..., None], points, unroll=4)


@program
def _shares(batch: tuple[Array, Array]) -> Array:
    return _share_of(*batch)


@program
def _laws(
    batch: tuple[Array, Array, Slots, Array, Array], *, tree: Tree, most_spare: int
) -> tuple[Array, Service]:
    return jax.vmap(lambda *part: _laws_of_part(*part, tree, most_spare))(*batch)  # type: ignore[call-arg]


def _laws_of_part(
    own: Array, share: Array, slots: Slots, waits: Array, stock: Array, tree: Tree, most_spare: int
) -> tuple[Array, Service]:
    """The law of the backorders at each location, from the depot down."""
    count = np.arange(2 * waits.shape[-1] - 2)
    pipelines, backorders = jnp.zeros((2, 0, len(count)))
    for echelon in tree.echelons:
        transform = waits[echelon] * jnp.exp(own[echelon, None] * (_roots(len(count)) - 1))
        if echelon.start:
            transform *= _share_of(backorders[tree.suppliers(echelon)], share[echelon])
        law = irfft(transform)
        short = jnp.take_along_axis(law, stock[echelon, None] + count[1:], 1, "fill", 0)
        short = jnp.column_stack([1 - short.sum(axis=1), short])
        pipelines, backorders = jnp.vstack([pipelines, law]), jnp.vstack([backorders, short])

    def moments(law: Array) -> Moments:
        mean = jnp.maximum(law @ count, 0)
        return Moments(mean, jnp.maximum(law @ (count * (count - 1)) - mean**2, 0))

    stockout = jnp.clip((pipelines * (count >= stock[:, None])).sum(axis=1), 0, 1)
    grounded = grounding(moments(backorders), slots, most_spare)
    return backorders, Service(moments(pipelines), moments(backorders), stockout, grounded)  # type: ignore[arg-type]
