"""What the model reads and offers."""

from jaxinv._core.declaration import Declaration
from jaxinv._core.supply import Supply
from jaxinv._models import common

DECLARATION = Declaration(
    name="two-echelon",
    module=f"{__package__}.model",
    evaluations={
        "exact": "",
        "mixture": "while the depot is empty, " + common.GRAVES,
        "graves": common.GRAVES,
        "metric": common.METRIC,
    },
    required=(*common.BASICS, "ship_time"),
    optional=(
        *("pipeline_holding", "pipeline_cost", "max_wait", "penalty"),
        *("local_repair_share", "local_repair_time"),
    ),
    limits=(*common.STEADY_LIMITS, "max_backorders"),
    laws=common.ALL_LAWS,
    assumptions=(
        common.BASE_STOCK,
        "A demand that finds no stock waits. The depot serves its bases first come, first served.",
        "Shipping times are fixed, and repair capacity is ample.",
    ),
    supply=Supply(shortage="depot", local_repair=True, penalties=True),
    depot=True,
    pipeline_holding=False,
)
