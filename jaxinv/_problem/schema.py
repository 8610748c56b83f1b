"""The tables, columns and settings of a problem: those of all models, and each model's own."""

import math

from jaxinv import _models
from jaxinv._core.fields import LEVEL_PREFIX, MAX_STOCK, Dimension, Field
from jaxinv._core.targets import LIMITS

TIME, PER_TIME, MONEY = Dimension.TIME, Dimension.PER_TIME, Dimension.MONEY
SHARE, COUNT, FLAG = Dimension.SHARE, Dimension.COUNT, Dimension.FLAG
MODELS = _models.declared()

KEYS = {
    "parts": ("sku",),
    "demand": ("sku", "group", "location"),
    "locations": ("location",),
    "groups": ("group", "location"),
    "lanes": ("from", "to"),
    "stock": ("sku", "location"),
    "targets": ("sku", "group", "location"),
    "supply": ("sku", "location"),
    "receipts": ("sku", "location"),
    "position": ("sku", "location"),
    "supersessions": ("sku", "replaced_by"),
    "estimates": ("sku", "location", "like"),
    "planned": ("sku", "location"),
    "stockouts": ("sku", "location"),
}
KEY_NAMES = tuple(dict.fromkeys(key for keys in KEYS.values() for key in keys))
REQUIRED_KEYS = {table: keys if table == "lanes" else keys[:1] for table, keys in KEYS.items()}
REQUIRED_KEYS["targets"] = REQUIRED_KEYS["supply"] = ()
REQUIRED_KEYS["supersessions"] = KEYS["supersessions"]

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
    "lead_time_sd": Field(TIME, "supply", default=0),
    "review_period": Field(TIME, "supply", default=0),
}
# Facts on record, which have no default and cannot be set or scaled.
RECORD_COLUMNS = {
    "ordered": Field(Dimension.DATE, "receipts"),
    "received": Field(Dimension.DATE, "receipts"),
    "on_hand": Field(Dimension.RATIO, "position", most=MAX_STOCK, net=True),
    "on_order": Field(Dimension.RATIO, "position", most=MAX_STOCK),
    "backorders": Field(Dimension.RATIO, "position", most=MAX_STOCK),
    "due": Field(Dimension.DATE, "position"),
    "ratio": Field(Dimension.RATIO, "supersessions", most=MAX_STOCK, positive=True),
    "use_up": Field(FLAG, "supersessions"),
    "worth": Field(TIME, "estimates", positive=True),
    "start": Field(Dimension.DATE, "stockouts"),
    "end": Field(Dimension.DATE, "stockouts"),
    "date": Field(Dimension.DATE, "planned"),
    "quantity": Field(Dimension.RATIO, "planned", most=MAX_STOCK),
}
LIFE_COLUMNS = {
    "until": Field(Dimension.DATE, "parts"),
    "last_order": Field(Dimension.DATE, "parts"),
    "shelf_life": Field(TIME, "parts"),
}
CRITICAL_LEVEL = Field(COUNT, "stock", default=0, most=MAX_STOCK)
FRACTIONAL_STOCK = Field(Dimension.RATIO, "stock", most=MAX_STOCK)
PRICE_UNIT = Field(Dimension.RATIO, "parts")  # the number of units that `price` is for

SETTINGS = {
    "demand_law": Field(Dimension.CHOICE, choices=("poisson", "compound", "fitted")),
    "keep_owned": Field(FLAG),
    "plan_for": Field(TIME, positive=True),
    "stand_in_price": Field(MONEY, positive=True),
    "as_of": Field(Dimension.DATE),
}
# These take effect while the tables are read, so `set` cannot change them.
READING_SETTINGS = {"leading_zeros": Field(Dimension.CHOICE, choices=("keep", "ignore"))}


def tables_in(model: str) -> dict[str, tuple[str, ...]]:
    """Each table that a problem of `model` may hold, with its key columns."""
    return KEYS | {name: tuple(keys) for name, keys in MODELS[model].tables.items()}


def required_keys(model: str, table: str) -> tuple[str, ...]:
    return REQUIRED_KEYS.get(table, tables_in(model)[table])


def columns_in(model: str) -> dict[str, Field]:
    return {**COLUMNS, **MODELS[model].columns}


def settings_in(model: str) -> dict[str, Field]:
    return {**MODELS[model].settings, **SETTINGS}


def field_named(model: str, name: str) -> Field | None:
    """The column, setting or limit of that name, as `model` reads it."""
    if name == "stock" and MODELS[model].fractional_stock:
        return FRACTIONAL_STOCK
    if name.startswith(LEVEL_PREFIX):
        return CRITICAL_LEVEL
    known = columns_in(model).get(name) or settings_in(model).get(name) or LIMITS.get(name)
    return known or RECORD_COLUMNS.get(name) or LIFE_COLUMNS.get(name)


def columns_of(table: str, model: str | None = None) -> list[str]:
    """The value columns that a table may hold. A group's columns may stand at its location."""
    homes = ("locations", "groups") if table == "locations" else (table,)
    columns = (COLUMNS if model is None else columns_in(model)) | RECORD_COLUMNS
    names = [name for name, column in columns.items() if column.table in homes]
    shared = {"supply": ["lead_time"], "estimates": ["rate"], "targets": list(LIMITS)}
    return shared.get(table, []) + names


def models_using(name: str) -> list[str]:
    return [model for model, declaration in MODELS.items() if declaration.uses(name)]
