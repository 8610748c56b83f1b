"""What the model reads and offers."""

from jaxinv._core.declaration import Declaration
from jaxinv._core.fields import MAX_STOCK, Dimension, Field
from jaxinv._core.network import Network
from jaxinv._core.supply import Supply
from jaxinv._models import alternatives, common
from jaxinv._models.reorder_point.declaration import DECLARATION as ALONE

_SHARED = ("order_cost", "min_order", "pack_size", "reorder_point", "order_quantity")


def is_reorder_point(network: Network) -> bool:
    """Whether it has nothing that model `reorder-point` lacks."""
    locations = network.locations
    is_connected = any(locations.asks) or not locations.buys_outside.all()
    is_timed = any(target.within is not None for target in network.targets)
    return not (is_connected or is_timed or network.settings.get("unmet") == "emergency")


def _is_a_chain(network: Network) -> bool:
    return network.evaluation == "exact" and not is_reorder_point(network)


DECLARATION = Declaration(
    name="network",
    module=f"{__package__}.model",
    evaluations={
        "approximate": "requests between locations, and the delays at a supplier, are taken to be "
        "independent of the shelf that they concern",
        "exact": "",
    },
    required=common.BASICS,
    optional=(
        *("ship_time", "asks", "lateral_time", "lateral_cost", "emergency_time", "emergency_cost"),
        *("pipeline_holding", "max_wait", "lead_time_sd", "review_period"),
    ),
    only_under=dict.fromkeys(("emergency_time", "emergency_cost"), ("unmet", "emergency")),
    columns={
        **{name: ALONE.columns[name] for name in _SHARED},
        "supplier": Field(Dimension.NAMES, "locations"),
        "reserve": Field(Dimension.COUNT, "stock", most=MAX_STOCK),
        "within": Field(Dimension.TIME, "targets"),
    },
    settings={
        "unmet": Field(Dimension.CHOICE, choices=("wait", "emergency")),
        "use_reserve": Field(Dimension.FLAG),
        "order_when": ALONE.settings["order_when"],
    },
    limits=ALONE.limits,
    laws=ALONE.laws,
    assumptions=(
        ALONE.assumptions[0],
        "An order takes what the own shelf has, and then what the locations that it asks can "
        "spare. The rest waits for the own shelf, or comes by emergency if unmet says so.",
        "A supplier serves its own customers first, and then the oldest replenishment orders. It "
        "keeps its reserve back from those. Any other location keeps its reserve back when asked.",
    ),
    model_assumptions=ALONE.model_assumptions,
    assumes_exponential=_is_a_chain,
    supply=Supply(simulator="network", shortage="supplier", laterals=True),
    alternatives={
        "sites-alone": alternatives.sites_alone,
        "no-laterals": alternatives.no_pooling,
        "no-neighbours": alternatives.no_neighbours,
        "no-reserve": alternatives.no_reserve,
    },
    tree=True,
    pipeline_holding=False,
)
