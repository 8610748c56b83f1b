"""Find a plan, or evaluate one."""

from jaxinv import _models
from jaxinv._api.arguments import PlanSource, checked_options, plan_from
from jaxinv._api.monthly import with_actions
from jaxinv._api.nearest import nearest_plan
from jaxinv._core.result import Result
from jaxinv._problem.problem import Problem, network_of
from jaxinv._problem.review import require_goal
from jaxinv._runtime.blas import one_blas_thread


@one_blas_thread()
def solve(
    problem: Problem,
    method: str = "auto",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    verify: bool = False,
    nearest: bool = False,
) -> Result:
    """Find a plan that meets the problem's targets at least cost.

    Args:
        method: `auto`, `greedy`, `lagrangian`, `column-generation`, `level-cut` or `item`.
        gap: Work until the plan is proven within this share of the optimum; 0 asks for a proof
            of optimality. By default, work stops at fixed limits that do not depend on the clock.
        time_limit: Seconds after which the best plan so far is returned.
        verify: Simulate the plan, and add stock where a target is missed until a fresh simulation
            confirms it. The result's `verification` gives the outcome and the extra cost.
        nearest: If the targets cannot all be met, give the plan that comes nearest. The status
            stays `infeasible`.

    If no plan meets the targets, the result's status is `infeasible` and a warning says why.
    With a `stock` table, its `buy_list` leads from that stock to the plan, and `changes` lists
    the levels that differ. With a `position`, `orders` says what to order today.
    """
    model = _models.build(network_of(problem))
    options = checked_options(model, method, gap, time_limit)
    require_goal(model.network)
    if verify:
        # Imported here, so that a plain solve loads no simulator.
        from jaxinv._api.verification import verified
        from jaxinv._simulation.simulators import supply_of

        supply_of(model.network)  # refuse before the work, and not after
    solved = model.solve(options)
    if solved.status == "infeasible" and nearest:
        solved = nearest_plan(model, solved, options)
    elif solved.status != "infeasible" and verify:
        solved = verified(model, solved, plan_from(problem, solved), options)
    return with_actions(model, solved)


@one_blas_thread()
def evaluate(problem: Problem, plan: PlanSource = None) -> Result:
    """Cost and service of a plan: a table, a file, a result, or by default the `stock` table."""
    model = _models.build(network_of(problem))
    result = model.evaluate(plan_from(problem, plan))
    if plan is None and model.network.position is None:
        return result
    return with_actions(model, result, in_force=plan is None)
