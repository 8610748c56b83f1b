"""Columns and assumptions that several declarations share."""

BASICS = ("holding_cost", "lead_time")
EMERGENCIES = ("emergency_cost", "pipeline_holding")
LATERALS = ("role", "asks", "lateral_time", "lateral_cost")
SHARED_LIMITS = (
    "max_wait",
    "min_fill_rate",
    "min_stock",
    "max_stock",
    "min_value_fill_rate",
    "max_cover",
)
STEADY_LIMITS = (*SHARED_LIMITS, "max_changes")  # where each part has a policy of its own
ALL_LAWS = ("poisson", "compound", "fitted")
EXPONENTIAL_FIRST = ("exponential", "constant", "lognormal")

BASE_STOCK = "Each unit used triggers an order or a repair. Figures are long-run averages."
BY_EMERGENCY = "A demand that finds no stock is met by an emergency shipment."
EXPONENTIAL = "Lead times are exponentially distributed."
METRIC = "the depot's delay is replaced by its mean, which tends to overstate service"
GRAVES = "the number of units on order is fitted by its mean and variance"
