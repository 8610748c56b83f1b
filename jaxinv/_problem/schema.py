"""What a problem may hold: its tables, columns and settings, and what each model needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxinv._problem.limits import MAX_STOCK, MAX_VALUE
from jaxinv._problem.units import Dimension

TIME, PER_TIME, MONEY = Dimension.TIME, Dimension.PER_TIME, Dimension.MONEY
SHARE, COUNT, FLAG = Dimension.SHARE, Dimension.COUNT, Dimension.FLAG
LEVEL_PREFIX = "critical_level."


@dataclass(frozen=True)
class Field:
    """A column or a setting. Numbers lie between 0 and `most`."""

    dimension: Dimension
    table: str = "settings"
    default: float = math.nan
    most: float = MAX_VALUE
    positive: bool = False  # 0 is not allowed
    net: bool = False  # a balance, which may also be negative


KEYS = {
    "parts": ("sku",),
    "demand": ("sku", "group", "location"),
    "locations": ("location",),
    "groups": ("group", "location"),
    "lanes": ("from", "to"),
    "stock": ("sku", "location"),
}
KEY_NAMES = tuple(dict.fromkeys(key for keys in KEYS.values() for key in keys))
REQUIRED_KEYS = {table: keys if table == "lanes" else keys[:1] for table, keys in KEYS.items()}

COLUMNS = {
    "holding_cost": Field(PER_TIME, "parts"),
    "price": Field(MONEY, "parts"),
    "holding_rate": Field(PER_TIME, "parts"),
    "lead_time": Field(TIME, "parts"),
    "emergency_time": Field(TIME, "parts"),
    "emergency_cost": Field(MONEY, "parts", default=0),
    "pipeline_holding": Field(FLAG, "parts"),
    "pipeline_cost": Field(PER_TIME, "parts", default=0),
    "mtbf": Field(TIME, "parts", positive=True),
    "min_availability": Field(SHARE, "parts", most=1),
    "rate": Field(PER_TIME, "demand"),
    "variance_to_mean": Field(Dimension.RATIO, "demand"),
    "role": Field(Dimension.ROLE, "locations", default=1),  # 1: main, 0: regular
    "asks": Field(Dimension.NAMES, "locations"),
    "ship_time": Field(TIME, "locations"),
    "local_repair_share": Field(SHARE, "locations", default=0, most=1),
    "local_repair_time": Field(TIME, "locations"),
    "max_wait": Field(TIME, "groups", default=math.inf, most=math.inf),
    "penalty": Field(MONEY, "groups", default=0),
    "lateral_time": Field(TIME, "lanes"),
    "lateral_cost": Field(MONEY, "lanes", default=0),
    "stock": Field(COUNT, "stock", most=MAX_STOCK),
    "found": Field(COUNT, "stock", most=MAX_STOCK, net=True),
}
CRITICAL_LEVEL = Field(COUNT, "stock", default=0, most=MAX_STOCK)
FRACTIONAL_STOCK = Field(Dimension.RATIO, "stock", most=MAX_STOCK)


@dataclass(frozen=True)
class ModelSchema:
    evaluations: tuple[str, ...]  # besides "auto"
    required: tuple[str, ...]  # columns that need a value in every row
    optional: tuple[str, ...]  # the other columns that the model reads
    settings: Mapping[str, Field] = field(default_factory=dict)
    targets: tuple[str, ...] = ("max_wait",)  # columns or settings that ask for service
    depot: bool = False
    one_location: bool = False
    pipeline_holding: bool = True
    fractional_stock: bool = False

    def uses(self, name: str) -> bool:
        always = ("rate", "variance_to_mean", "stock", "price")
        if name == "holding_rate":
            name = "holding_cost"
        return name in (*always, *self.required, *self.optional, *self.settings)


_BASICS = ("holding_cost", "lead_time")
_EMERGENCIES = ("emergency_cost", "pipeline_holding")
_LATERALS = ("role", "asks", "lateral_time", "lateral_cost")

MODELS = {
    "single-site": ModelSchema(
        ("exact",),
        required=(*_BASICS, "emergency_time"),
        optional=(*_EMERGENCIES, "max_wait"),
        one_location=True,
    ),
    "pooling": ModelSchema(
        ("exact", "approximate"),
        required=(*_BASICS, "emergency_time"),
        optional=(*_EMERGENCIES, *_LATERALS, "max_wait"),
    ),
    "rationing": ModelSchema(
        ("exact",),
        required=_BASICS,
        optional=(*_EMERGENCIES, "emergency_time", "max_wait", "penalty"),
        one_location=True,
    ),
    "two-echelon": ModelSchema(
        ("exact", "graves", "metric"),
        required=(*_BASICS, "ship_time"),
        optional=(
            *("pipeline_holding", "pipeline_cost", "max_wait", "penalty"),
            *("local_repair_share", "local_repair_time"),
        ),
        depot=True,
        pipeline_holding=False,
    ),
    "availability": ModelSchema(
        ("exact", "product"),
        required=(*_BASICS, "emergency_time", "min_availability"),
        optional=(*_EMERGENCIES, *_LATERALS, "mtbf"),
        targets=("min_availability",),
    ),
    "timed-lateral": ModelSchema(
        ("exact", "metric"),
        required=(*_BASICS, "ship_time"),
        optional=(*_LATERALS, "pipeline_holding", "pipeline_cost", "max_wait"),
        settings={
            "window": Field(TIME),
            "min_direct": Field(SHARE, most=1),
            "min_in_window": Field(SHARE, most=1),
            "use_pipeline": Field(FLAG),
        },
        targets=("min_direct", "min_in_window", "max_wait"),
        depot=True,
        pipeline_holding=False,
    ),
    "reallocation": ModelSchema(
        ("normal",),
        required=("lead_time", "ship_time"),
        optional=("holding_cost", "found"),
        settings={
            "horizon": Field(TIME, positive=True),
            "reallocations": Field(COUNT, most=MAX_STOCK),
            "instants": Field(Dimension.TIMES),
            "reallocation_cost": Field(MONEY),
            "shortage_cost": Field(MONEY),
            "found_at": Field(TIME),
        },
        targets=(),
        depot=True,
    ),
    "layouts": ModelSchema(
        ("exact",),
        required=(*_BASICS, "emergency_time", "lateral_time"),
        optional=(*_EMERGENCIES, "lateral_cost", "max_wait"),
        settings={
            "warehouses": Field(COUNT, most=MAX_STOCK, positive=True),
            "joint_time": Field(TIME),
            "joint_cost": Field(MONEY),
            "randomized": Field(FLAG),
        },
        one_location=True,
        fractional_stock=True,
    ),
}


def field_named(model: str, name: str) -> Field | None:
    """The column or setting of that name, as `model` reads it."""
    schema = MODELS[model]
    if name == "stock" and schema.fractional_stock:
        return FRACTIONAL_STOCK
    if name.startswith(LEVEL_PREFIX):
        return CRITICAL_LEVEL
    return COLUMNS.get(name) or schema.settings.get(name)


def columns_of(table: str) -> list[str]:
    """The value columns that a table may hold. A group's columns may stand at its location."""
    homes = ("locations", "groups") if table == "locations" else (table,)
    return [name for name, column in COLUMNS.items() if column.table in homes]
