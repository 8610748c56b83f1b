"""What a reader has to accept for a result to hold, in a planner's words."""

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import text
from jaxinv._reports.laws import law_behind
from jaxinv._reports.service import is_simulated

_DEMAND = {
    "poisson": "Demands arrive one at a time, at random and at a steady rate (Poisson demand).",
    "compound": "Orders arrive at random and at a steady rate, and their sizes are geometric "
    "(compound Poisson demand). An order is filled in part if need be.",
    "fitted": "Orders and their sizes follow a law fitted to the history, with the error of its "
    "estimates. Seasons and trends are followed as far as they held within it. An order is "
    "filled in part if need be.",
}
_EXPONENTIAL = "Each order and each shipment takes an independent, exponentially distributed time."


def assumptions(result: Result, network: Network) -> list[str]:
    declared = network.declaration
    found = [_DEMAND[law_behind(result, network)], *declared.assumptions]
    if is_simulated(result):
        size = result.simulation["batch_size"]
        return [
            "The figures are estimates from an event simulation; ± gives a 95% interval.",
            *found,
            *[f"An order is for {text.counted(size, 'unit')} on average."] * (size != 1),
            f"Lead times are {result.simulation['lead_times']}.",
        ]
    is_exponential = declared.assumes_exponential(network)
    found += (_EXPONENTIAL,) if is_exponential else declared.model_assumptions
    if network.demand_law == "poisson":
        found += declared.poisson_assumptions
    if approximated := declared.evaluations.get(result.evaluation):
        found.append(
            f"The evaluation '{result.evaluation}' is an approximation: {approximated}."
            + " A simulation shows its error." * (declared.supply is not None)
        )
    if "holding" in result.costs:
        whole = network.parts.pipeline_holding
        basis = "the whole base stock, units on order included"
        if not whole.all():
            basis = "stock on hand" + (", or for some parts on order too" if whole.any() else "")
        found.append(f"Holding cost is charged on {basis}.")
    return found
