"""What a reader has to accept for a result to hold, in a planner's words."""

from collections.abc import Mapping
from typing import Any

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports.service import is_simulated

_POISSON = "Demands arrive one at a time, at random and at a steady rate (Poisson demand)."
_BASE_STOCK = "Each unit used triggers an order or a repair. Figures are long-run averages."
_EMERGENCY = "A demand that finds no stock is met by an emergency shipment."
_MODELS = {
    "single-site": (_BASE_STOCK, _EMERGENCY),
    "pooling": (
        _BASE_STOCK,
        "A location that is out of stock asks the others in a fixed order; if none has the part, "
        "it comes by emergency shipment.",
    ),
    "rationing": (
        _BASE_STOCK,
        "A group is served from the shelf only while stock is above its critical level; otherwise "
        "it gets an emergency shipment.",
    ),
    "two-echelon": (
        _BASE_STOCK,
        "A demand that finds no stock waits. The depot serves its bases first come, first served.",
        "Shipping times are fixed, and repair capacity is ample.",
    ),
    "availability": (
        _BASE_STOCK,
        "A location that is out of stock asks the nearest that has the part. If none has, the "
        "demand waits for the supplier.",
        "Each part has its own target: availability is mtbf / (mtbf + mean wait).",
    ),
    "timed-lateral": (
        _BASE_STOCK,
        "A demand that finds no stock waits for a unit on its way, or gets one from another "
        "location, which takes time.",
        "Lead times and shipping times are fixed.",
    ),
    "reallocation": (
        "The stock at the start of the cycle is given. At each instant, all serviceable stock is "
        "shared out again among the bases.",
        "Backorders are counted just before each reallocation and at the end of the cycle.",
    ),
    "layouts": (
        _BASE_STOCK,
        _EMERGENCY,
        "The warehouses are identical, and each part gets its own cheapest layout. Stock is the "
        "total over all warehouses; a fraction is an average of two whole levels.",
    ),
}
# A simulation may be run otherwise.
_EXPONENTIAL = "Lead times are exponentially distributed."
_MODEL_ONLY = {
    "pooling": (_EXPONENTIAL,),
    "availability": (_EXPONENTIAL,),
    "rationing": ("Bounds hold over all critical-level policies.",),
}
_APPROXIMATIONS = {
    "approximate": "requests between locations are taken to be Poisson and independent",
    "graves": "the number of units on order is fitted by its mean and variance",
    "metric": "the depot's delay is replaced by its mean, which tends to overstate service",
    "product": "locations are taken to run out of stock independently of each other",
    "normal": "demand and repairs are taken to be normally distributed and independent",
}


def assumptions(result: Result, network: Network) -> list[str]:
    if is_simulated(result):
        return [*_simulation(result.simulation), *_MODELS[result.model]]
    found = [_POISSON, *_MODELS[result.model], *_MODEL_ONLY.get(result.model, ())]
    if result.evaluation in _APPROXIMATIONS:
        found.append(
            f"The evaluation '{result.evaluation}' is an approximation: "
            f"{_APPROXIMATIONS[result.evaluation]}. A simulation shows its error."
        )
    if "holding" in result.costs:
        whole = network.parts.pipeline_holding
        basis = "the whole base stock, units on order included"
        if not whole.all():
            basis = "stock on hand" + (", or for some parts on order too" if whole.any() else "")
        found.append(f"Holding cost is charged on {basis}.")
    return found


def _simulation(run: Mapping[str, Any]) -> list[str]:
    batches = f"Demands arrive at random, in batches of {run['batch_size']:g} units on average."
    return [
        "The figures are estimates from an event simulation; ± gives a 95% interval.",
        _POISSON if run["batch_size"] == 1 else batches,
        f"Lead times are {run['lead_times']}.",
    ]
