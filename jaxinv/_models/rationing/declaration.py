"""What the model reads and offers."""

from jaxinv._core.declaration import Declaration
from jaxinv._core.supply import Supply
from jaxinv._models import alternatives, common

DECLARATION = Declaration(
    name="rationing",
    module=f"{__package__}.model",
    evaluations={"exact": ""},
    required=common.BASICS,
    optional=(*common.EMERGENCIES, "emergency_time", "max_wait", "penalty"),
    limits=common.STEADY_LIMITS,
    alternatives={"separate-stock": alternatives.separate_stock, "round-up": alternatives.round_up},
    assumptions=(
        common.BASE_STOCK,
        "A group is served from the shelf only while stock is above its critical level; otherwise "
        "it gets an emergency shipment.",
    ),
    model_assumptions=("Bounds hold over all critical-level policies.",),
    supply=Supply(rationed=True, penalties=True),
    one_location=True,
)
