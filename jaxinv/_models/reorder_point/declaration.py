"""What the model reads and offers."""

from jaxinv._core.declaration import Declaration
from jaxinv._core.fields import MAX_STOCK, Dimension, Field
from jaxinv._core.lots import AT_OR_BELOW, BELOW, FIXED_LOT, MIN_MAX
from jaxinv._core.supply import Supply
from jaxinv._models import alternatives, common

DECLARATION = Declaration(
    name="reorder-point",
    module=f"{__package__}.model",
    evaluations={
        "exact": "",
        "interpolated": "service is interpolated between levels where demand spreads widely, and "
        "how far an order, or the demand between reviews, passes a reorder point follows from its "
        "moments",
    },
    required=common.BASICS,
    optional=("pipeline_holding", "max_wait", "lead_time_sd", "review_period"),
    columns={
        "order_cost": Field(Dimension.MONEY, "parts", default=0),
        "min_order": Field(Dimension.COUNT, "parts", default=1, most=MAX_STOCK),
        "pack_size": Field(Dimension.COUNT, "parts", default=1, most=MAX_STOCK),
        "backorder_cost": Field(Dimension.PER_TIME, "parts", default=0),
        "reorder_point": Field(Dimension.COUNT, "stock", most=MAX_STOCK, net=True),
        "order_quantity": Field(Dimension.COUNT, "stock", most=MAX_STOCK),
    },
    settings={
        "rule": Field(Dimension.CHOICE, choices=(FIXED_LOT, MIN_MAX)),
        "order_when": Field(Dimension.CHOICE, choices=(AT_OR_BELOW, BELOW)),
    },
    limits=(*common.STEADY_LIMITS, "min_line_fill_rate", "max_backorders"),
    goals=("max_wait", "backorder_cost"),
    laws=("compound", "poisson", "fitted"),
    alternatives={"separate-stock": alternatives.separate_stock},
    assumptions=(
        "An order is placed when stock on hand plus on order, less backorders, is at or below the "
        "reorder point (below it, if order_when says so). Figures are long-run averages.",
        "Demand that finds too little stock takes what there is, and waits for the rest, first "
        "come, first served. Warehouses do not help each other.",
    ),
    model_assumptions=(
        "Lead times are constant, or have a gamma law where lead_time_sd is given. Orders do not "
        "overtake each other, and are placed at once unless there is a review_period.",
    ),
    supply=Supply(simulator="reorder_point", shortage="supplier", lead_times=("constant",)),
    pipeline_holding=False,
)
