"""From a start to each scenario's plan and bound."""

from typing import NamedTuple

import numpy as np

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._solvers.stacked import widening
from jaxinv._solvers.stacked.plans import FEW_PARTS, Plans
from jaxinv._solvers.stacked.relaxation import Relaxation


class Searched(NamedTuple):
    policy: Ints  # of all scenarios' parts
    cost: Floats  # [S]
    bound: Floats  # proven
    estimate: Floats  # of the least cost
    is_near: Bools  # within the gap of that estimate


def searched(relaxation: Relaxation, gap: float) -> Searched:
    relaxation.converge(thorough=False)
    priced_exactly, estimate = ~relaxation.is_heuristic(), relaxation.estimate()
    plans = Plans(relaxation)
    plans.find(estimate)
    if relaxation.parts <= FEW_PARTS:
        plans.close_gaps(priced_exactly)  # elsewhere, listing is as slow as `auto`
    if relaxation.portfolio.searches_locally:
        enough, estimate = estimate * (1 + gap), estimate.copy()
        far = np.flatnonzero(np.isfinite(plans.cost) & (plans.cost > enough))
        if len(far) and relaxation.parts <= FEW_PARTS and len(relaxation.portfolio.steps):
            estimate[far] = widening.by_steps(relaxation, plans, far)
        elif len(far):
            widening.by_pricing(relaxation, plans, far, enough)
    estimate = np.where(priced_exactly, plans.bound, np.fmax(estimate, plans.bound))
    is_near = plans.cost <= estimate * (1 + gap) + 1e-9
    bound = np.fmax(plans.bound, relaxation.proven(is_near & ~priced_exactly))
    return Searched(plans.policy, plans.cost, bound, estimate, is_near)
