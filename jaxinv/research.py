"""For research on bounds: the engine for a model of your own, and for those of our models whose
parts share targets, the Lagrangian dual function and its ascent by any step rule."""

from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxinv import _models
from jaxinv._core.errors import InputError
from jaxinv._core.fields import MAX_VALUE
from jaxinv._core.options import Options
from jaxinv._core.result import Result
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._own_models import inputs, solving
from jaxinv._problem.faults import shown
from jaxinv._problem.problem import Problem, network_of
from jaxinv._problem.review import require_goal
from jaxinv._solvers.ascent.dual_grid import Dual, dual_on_grid

if TYPE_CHECKING:
    from optax import GradientTransformation

__all__ = ["Dual", "dual_function", "lagrangian", "solve_portfolio"]

_MOST_ITERATIONS = 1_000_000


def solve_portfolio(
    evaluator: inputs.Evaluate,
    parts: PyTree,
    policies: PyTree,
    limits: ArrayLike,
    scenarios: PyTree = None,
) -> solving.Solution:
    """Choose a policy for each part at least cost, so that each row's usage is within its limit.

    Args:
        evaluator: `(part, policy, scenario) -> (cost, usage)` in plain JAX, for one of each: a
            scalar, and an entry for each row. Either may be negative; inf bars the candidate.
        parts: A pytree of arrays with a first axis of parts, or a data frame.
        policies: The same of candidates, which all parts share.
        limits: Of shape [rows] or [scenarios, rows]. inf limits nothing.
        scenarios: A pytree with a first axis of scenarios. Without it, the evaluator gets None.

    Returns:
        `choice` (each part's candidate), `cost`, `usage`, `lower_bound` (proven over the candidates
        given), `multipliers`, `status` and `reason`. If there are scenarios, or `limits` has two
        axes, each has a first axis of scenarios, and one without a plan has the status
        `infeasible`. Otherwise limits that cannot be met raise `InputError`.
    """
    return solving.solve(inputs.checked(evaluator, parts, policies, limits, scenarios))


def dual_function(problem: Problem, multipliers: ArrayLike) -> Dual:
    """The dual function, L(m) = min over all plans of cost + m . (shortfall - allowed).

    A shortfall is a wait, backorders, or the share of demand that a fill rate leaves unmet.

    Args:
        multipliers: Of shape [..., rows], in the unit of a result's `multiplier`. If `targets` asks
            for service, there is one for each row of a result's `targets` that has a multiplier.
            Otherwise there is one for each group, which is 0 for a group without a max_wait.

    Returns:
        `value` [...], each a proven lower bound on the optimum, and `subgradient` [..., rows].
    """
    model = _model_of(problem)
    try:
        points = np.asarray(multipliers, float)
    except (TypeError, ValueError):
        raise InputError(f"{shown(multipliers)} is not an array of multipliers.") from None
    rows = len(model.limits)
    if points.shape[-1:] != (rows,) or not points.size:
        raise InputError(
            f"The multipliers have shape {points.shape}. Give at least one point, with a last "
            f"axis of {rows}: a multiplier for each "
            f"{'service target' if model.targets[-1].row is not None else 'group'}."
        )
    if not ((points >= 0) & (points <= MAX_VALUE)).all():
        raise InputError(f"Multipliers must lie between 0 and {MAX_VALUE:g}.")
    if points[..., np.isinf(model.limits)].any():
        raise InputError("A group without a max_wait has no multiplier. Give it 0.")
    value, subgradient = dual_on_grid(model, points.reshape(-1, rows))
    if model.lost_policies:
        raise InputError(f"{model.warnings[-1]} Choose another evaluation.")
    return Dual(value.reshape(points.shape[:-1]), subgradient.reshape(points.shape))


def lagrangian(
    problem: Problem,
    step_rule: "GradientTransformation | None" = None,
    iterations: int | None = None,
) -> Result:
    """`solve` by the method `lagrangian`. The result's `history` has both bounds at each step.

    Args:
        step_rule: An optax transformation; by default Polyak's step. It minimises -L over the
            multipliers times their targets, which are costs. Its gradient is 1 less each
            shortfall over what is allowed, and the extra argument `value` is the damped gap to the
            best plan so far.
        iterations: By default 20, and 30 more for each row.
    """
    if step_rule is not None and not (hasattr(step_rule, "init") and hasattr(step_rule, "update")):
        raise InputError(
            f"{shown(step_rule)} is not an optax transformation. Give one such as optax.sgd(1e4)."
        )
    if iterations is not None and not (
        isinstance(iterations, Integral) and 0 < iterations <= _MOST_ITERATIONS
    ):
        raise InputError(f"iterations is {shown(iterations)}. Give 1 to {_MOST_ITERATIONS:,}.")
    model = _model_of(problem)
    require_goal(model.network)
    return model.solve(Options("lagrangian", step_rule=step_rule, iterations=iterations))


def _model_of(problem: Problem) -> MultiItemModel:
    model = _models.build(network_of(problem))
    if not isinstance(model, MultiItemModel):
        sharing = [name for name, declared in _models.declared().items() if declared.limits]
        raise InputError(
            f"In model '{problem.model}' the parts share no targets, so there is no dual function "
            f"over them. Use one of {', '.join(sharing)}."
        )
    return model
