"""What the model reads and offers."""

from jaxinv._core.declaration import Declaration
from jaxinv._core.supply import Supply
from jaxinv._models import alternatives, common

DECLARATION = Declaration(
    name="pooling",
    module=f"{__package__}.model",
    evaluations={
        "exact": "",
        "approximate": "requests between locations are taken to be Poisson and independent",
    },
    required=(*common.BASICS, "emergency_time"),
    optional=(*common.EMERGENCIES, *common.LATERALS, "max_wait"),
    limits=common.STEADY_LIMITS,
    alternatives={"no-pooling": alternatives.no_pooling, "full-pooling": alternatives.full_pooling},
    laws=common.ALL_LAWS,
    assumptions=(
        common.BASE_STOCK,
        "A location that is out of stock asks the others in a fixed order; if none has the part, "
        "it comes by emergency shipment.",
    ),
    poisson_assumptions=(common.EXPONENTIAL,),
    supply=Supply(laterals=True, lead_times=common.EXPONENTIAL_FIRST),
    laterals_are_quicker=True,
)
