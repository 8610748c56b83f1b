"""What the model reads and offers."""

from jaxinv._core.declaration import Declaration
from jaxinv._core.supply import Supply
from jaxinv._models import alternatives, common

DECLARATION = Declaration(
    name="single-site",
    module=f"{__package__}.model",
    evaluations={
        "exact": "",
        "approximate": "the share of units lost is derived from that which would wait, and is "
        "linear between some stocks where orders are large",
    },
    required=(*common.BASICS, "emergency_time"),
    optional=(*common.EMERGENCIES, "max_wait"),
    limits=common.STEADY_LIMITS,
    alternatives={"separate-stock": alternatives.separate_stock},
    laws=common.ALL_LAWS,
    assumptions=(common.BASE_STOCK, common.BY_EMERGENCY),
    supply=Supply(),
    one_location=True,
)
