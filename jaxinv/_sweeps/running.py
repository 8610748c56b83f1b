"""`sweep`: from its arguments to its result."""

import os
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from jaxinv import _models
from jaxinv._api.arguments import PlanSource, checked_options, plan_from
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.options import BATCHED
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._problem.faults import shown
from jaxinv._problem.problem import Problem, network_of
from jaxinv._problem.tables.sheet import TableSource
from jaxinv._runtime.blas import one_blas_thread
from jaxinv._sweeps import chunks, cluster
from jaxinv._sweeps.batching import Batching, batching_of, default_method
from jaxinv._sweeps.fingerprint import fingerprint
from jaxinv._sweeps.folder import Folder, Memory, method_begun
from jaxinv._sweeps.job import EVALUATE, LAGRANGIAN, Job
from jaxinv._sweeps.results import SweepResult
from jaxinv._sweeps.rows import Piece, concatenated, distinct_warnings, outcomes
from jaxinv._sweeps.scenarios import Scenarios, read_scenarios
from jaxinv._sweeps.sweep_file import read_sweep

MOST_PLAN_ROWS_IN_MEMORY = 50_000_000


def sweep(
    problem: Problem | str | os.PathLike[str],
    method: str | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    scale: Mapping[str, Any] | None = None,
    scenarios: TableSource | None = None,
    plan: PlanSource = None,
    gap: float | None = None,
    time_limit: float | None = None,
    plans: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> SweepResult:
    """Solve a problem, or evaluate one plan, under many scenarios.

    Args:
        problem: A problem, or the path of a sweep file. Arguments replace that file's keys.
        method: A method of `solve`, `batched` or `evaluate`. The default is `evaluate` if `plan` is
            given, and otherwise one that solves the scenarios side by side. The result names it.
        set: For each column or setting, a list of values or `{"from": , "to": , "steps": }`.
            Every combination is a scenario.
        scale: The same, of factors.
        scenarios: A table with a row for each scenario, and columns `set.NAME` and `scale.NAME`.
        plan: The plan to evaluate. Default: the problem's `stock` table.
        gap: As for `solve`, in each scenario.
        time_limit: As for `solve`, in each scenario.
        plans: Keep the plan that is found in each scenario.
        out: A folder for the results. A sweep that was interrupted goes on where it stopped.
        scheduler: The address of a Dask scheduler, whose workers then do the work.

    A scenario that is infeasible or invalid is a row with its `reason`; the others go on.
    """
    given = {"method": method, "set": set, "scale": scale, "scenarios": scenarios, "plan": plan}
    given |= {"gap": gap, "time_limit": time_limit, "plans": plans}
    if isinstance(problem, str | os.PathLike):
        return run_sweep(*read_sweep(Path(problem), given), out, scheduler, f"{problem}: ")
    return run_sweep(problem, given, out, scheduler)


@one_blas_thread()
def run_sweep(
    problem: Problem, given: Mapping[str, Any], out: object, scheduler: str | None, label: str = ""
) -> SweepResult:
    """`given` holds every key of a sweep file but `problem`. `label` names the file in messages."""
    model = _models.build(network_of(problem))
    try:
        job = _job(problem, model, given, out)
    except InputError as error:
        raise InputError(f"{label}{error}") from None
    if scheduler is not None:
        cluster.check_address(scheduler)
    store = _store(job, out)
    table, warnings = _run(job, batching_of(job, model), store, scheduler)
    store.finish(table)
    return SweepResult(
        model=problem.model,
        method=job.method,
        time_unit=problem.time_unit,
        scenarios=table.to_pandas(use_threads=False),
        warnings=(*store.warnings, *warnings),
        _read_plans=store.plans,
    )


def _job(problem: Problem, model: Model, given: Mapping[str, Any], out: object) -> Job:
    method, gap, time_limit = given["method"], given["gap"], given["time_limit"]
    if not isinstance(given["plans"], bool | None):
        raise InputError(f"plans is {shown(given['plans'])}. Give true or false.")
    scenarios = read_scenarios(model.network, given, given["scenarios"])
    if method is None:
        method = EVALUATE if given["plan"] is not None else _default_method(model, scenarios, out)
    if method != EVALUATE:
        is_own = method == BATCHED and (isinstance(model, MultiItemModel) or model.stacks)
        checked_options(model, "auto" if is_own else method, gap, time_limit)
        if given["plan"] is not None:
            raise InputError(f"Method '{method}' finds its own plans. Leave out it or the plan.")
        gap, time_limit = (None if limit is None else float(limit) for limit in (gap, time_limit))
        return Job(problem, scenarios, method, gap, time_limit, keeps_plans=bool(given["plans"]))
    columns = [axis.column for axis in scenarios.axes]
    if given["plan"] is None:
        if "set.stock" not in columns:
            plan_from(problem, None)  # refuses a problem without a `stock` table
        return Job(problem, scenarios, method)
    if "set.stock" in columns or "scale.stock" in columns:
        raise InputError("Only the problem's `stock` table can be varied. Put the plan there.")
    return Job(problem, scenarios, method, plan=plan_from(problem, given["plan"]))


def _default_method(model: Model, scenarios: Scenarios, out: object) -> str:
    """A folder that was begun under an earlier release's default goes on with it."""
    begun = method_begun(Path(out)) if isinstance(out, str | os.PathLike) else None
    earlier = LAGRANGIAN if isinstance(model, MultiItemModel) and model.proportional else "auto"
    return earlier if begun == earlier else default_method(model, scenarios)


def _store(job: Job, out: object) -> Folder | Memory:
    if isinstance(out, str | os.PathLike):
        return Folder(Path(out), fingerprint(job))
    if out is not None:
        raise InputError(f"{shown(out)} is not a path. Give a folder as `out`.")
    rows = job.scenarios.count * len(job.network.parts.sku) * len(job.network.locations.name)
    if job.keeps_plans and rows > MOST_PLAN_ROWS_IN_MEMORY:
        raise InputError(
            f"These plans have {rows:,} rows, and at most {MOST_PLAN_ROWS_IN_MEMORY:,} are kept "
            "in memory. Give a folder as `out`."
        )
    return Memory()


def _run(
    job: Job, batching: Batching, store: Folder | Memory, scheduler: str | None
) -> tuple[pa.Table, tuple[str, ...]]:
    done = np.zeros(job.scenarios.count, bool)
    finished: list[Piece] = []

    def take(piece: Piece) -> None:
        done[piece.rows["scenario"].to_numpy()] = True
        finished.append(piece._replace(plans=None))
        progress.report("Scenarios", int(np.count_nonzero(done)), len(done))

    def take_all(pieces: Iterator[Piece | None]) -> None:
        for piece in pieces:
            if piece is not None:
                store.save(piece)
                take(piece)

    progress.report("Scenarios", 0, len(done))
    for piece in store.earlier():
        take(piece)
    runner = chunks.Runner(job, batching.columns)
    here = nullcontext(lambda some: map(runner.run, some))
    with here if scheduler is None or done.all() else cluster.on_cluster(scheduler, runner) as run:
        take_all(run(chunks.batched_chunks(job, batching, done.copy())))
        take_all(run(chunks.lone_chunks(done)))

    finished.sort(key=lambda piece: piece.rows["scenario"].to_numpy().min())
    warnings = distinct_warnings(piece.warnings for piece in finished)
    rows = concatenated([piece.rows for piece in finished])
    finished.clear()
    rows = rows.sort_by("scenario")
    columns = {"scenario": rows["scenario"], **job.scenarios.columns(np.arange(len(done)))}
    priced = "set.price" in columns or not np.isnan(job.network.parts.price).all()
    for name, column in outcomes(rows, job.method, priced).items():
        columns.setdefault(name, column)  # a column of the user's own keeps its name
    return pa.table(columns), warnings
