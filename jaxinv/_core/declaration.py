"""What a model says about itself. Readers, reports, sweeps and simulators know no more of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from jaxinv._core.fields import Field
from jaxinv._core.supply import Supply
from jaxinv._core.types import Bools, Floats

if TYPE_CHECKING:
    from jaxinv._core.network import Network

# Another way to run the same network, or None where it would change nothing.
Alternative = Callable[["Network"], "Network | None"]

_ALWAYS_USED = ("rate", "variance_to_mean", "stock", "price")


def _never(_: "Network") -> bool:  # no lambda, since a problem has to pickle
    return False


@dataclass(frozen=True, kw_only=True)
class Declaration:
    name: str
    module: str  # holds `build(network)`, and is imported only when a problem names the model
    # Besides "auto": each with what it approximates, or "" if it is exact.
    evaluations: Mapping[str, str]
    required: tuple[str, ...]  # common columns that need a value in every row
    optional: tuple[str, ...] = ()  # the other common columns that the model reads
    # Optional columns that count only under one value of a setting, and that value.
    only_under: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    # Columns that only this model knows. Under any other they are the user's own.
    columns: Mapping[str, Field] = field(default_factory=dict)
    # Tables that only this model knows: each key column, and whether it names parts or locations.
    tables: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    settings: Mapping[str, Field] = field(default_factory=dict)
    limits: tuple[str, ...] = ()  # what a `targets` table may hold
    goals: tuple[str, ...] = ("max_wait",)  # the columns and settings that ask for service
    laws: tuple[str, ...] = ("poisson",)  # of demand; the first is the default without a history
    # The parts, [P], of which a fitted law must expect no orders.
    never_ordered: Callable[["Network"], Bools] | None = None
    # From the customers' rates, [P, L], to those with what other parts pass on.
    with_derived_demand: Callable[["Network", Floats], Floats] | None = None
    alternatives: Mapping[str, Alternative] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()  # in a planner's words
    model_assumptions: tuple[str, ...] = ()  # those that a simulation need not share
    poisson_assumptions: tuple[str, ...] = ()  # likewise, but made only under Poisson demand
    # Whether a problem's evaluation takes all times to be exponential, and not as said above.
    assumes_exponential: Callable[["Network"], bool] = _never
    report_title: str = "Stock plan"
    # Headings for keys of its own in a result. A figure that has one stands in the headline.
    titles: Mapping[str, str] = field(default_factory=dict)
    supply: Supply | None = None  # None: it cannot be simulated
    depot: bool = False  # location 0 is a depot without demand
    tree: bool = False  # a location may have a `supplier`, and asks nobody unless `asks` says so
    one_location: bool = False
    parts_alone: bool = False  # every part meets the targets by itself
    pipeline_holding: bool = True  # the default of that column
    fractional_stock: bool = False
    laterals_are_quicker: bool = False  # than emergency shipments; it is a fault if they are not

    def uses(self, name: str, settings: Mapping[str, object] | None = None) -> bool:
        """Whether the model ever reads it, or does so under these `settings`."""
        if settings is not None and name in self.only_under:
            setting, value = self.only_under[name]
            return settings.get(setting) == value
        if name == "holding_rate":
            name = "holding_cost"
        return name in (
            *(*_ALWAYS_USED, *self.required, *self.optional),
            *(*self.columns, *self.settings, *self.limits),
        )
