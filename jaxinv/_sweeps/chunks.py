"""A sweep cut into chunks, each of which is run and saved as a whole.

The cuts depend on the inputs alone, so that neither devices nor interruptions change a result.
"""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxinv import _models
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Bools
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._problem.review import require_goal
from jaxinv._sweeps.alone import run_alone
from jaxinv._sweeps.families import PRICE_COLUMNS, Factors, Family, find_families
from jaxinv._sweeps.job import EVALUATE, Job
from jaxinv._sweeps.rows import Piece, joined
from jaxinv._sweeps.stress import COPIED_COLUMNS, evaluate_all

BATCHED_METHOD = "lagrangian"
_MOST_SCENARIOS = 1024
_MOST_PARTS = 2**17  # of all the scenarios in a chunk
_MOST_FAMILIES = 16
_MOST_ALONE = 4


class Chunk(NamedTuple):
    families: tuple[Family, ...] = ()
    alone: tuple[int, ...] = ()


def batched_columns(model: Model, method: str) -> tuple[str, ...]:
    """The columns in which the scenarios of one batch may differ. Empty: there are no batches."""
    if not isinstance(model, MultiItemModel):
        return ()
    columns = ("max_wait", *model.proportional)
    columns += PRICE_COLUMNS if "holding_cost" in columns else ()
    if method == EVALUATE:
        return (*columns, *COPIED_COLUMNS)
    return columns if method == BATCHED_METHOD and model.proportional else ()


def batched_chunks(job: Job, batched: tuple[str, ...], done: Bools) -> Iterator[Chunk]:
    # Tables of policies grow steeply with the number of locations.
    breadth = 1 if job.method == EVALUATE else max(len(job.network.locations.name) ** 3 // 8, 1)
    most = int(np.clip(_MOST_PARTS // (len(job.network.parts.sku) * breadth), 1, _MOST_SCENARIOS))
    held: list[Family] = []
    for template, members in find_families(job.scenarios, batched) if batched else ():
        for start in range(0, len(members), most):
            some = members[start : start + most]
            if done[some].all():
                continue
            if len(held) == _MOST_FAMILIES or len(some) + sum(len(each[1]) for each in held) > most:
                yield Chunk(tuple(held))
                held = []
            held.append(Family(template, some[~done[some]]))
    if held:
        yield Chunk(tuple(held))


def lone_chunks(done: Bools) -> Iterator[Chunk]:
    """Whatever the batches have left."""
    left = np.flatnonzero(~done)
    for start in range(0, len(left), _MOST_ALONE):
        yield Chunk(alone=tuple(left[start : start + _MOST_ALONE].tolist()))


class Runner:
    """Runs chunks, here or on a worker. Each thread keeps the table that it used last."""

    def __init__(self, job: Job, batched: tuple[str, ...]) -> None:
        self.job, self.batched = job, batched
        self._latest = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.job, self.batched)

    def run(self, chunk: Chunk) -> Piece | None:
        """Rows for all that run alone, and for those members of families that a batch can serve."""
        with progress.listening(None):
            pieces = [self._run_family(family) for family in chunk.families]
            pieces += [run_alone(self.job, scenario) for scenario in chunk.alone]
        return joined([piece for piece in pieces if piece is not None])

    def _run_family(self, family: Family) -> Piece | None:
        try:
            template = self.job.network_in(family.template)
            safe = Factors(self.job.scenarios, family, self.batched).are_safe(template)
            if not safe.any():
                return None
            family = family._replace(members=family.members[safe])
            factors = Factors(self.job.scenarios, family, self.batched)
            if self.job.method == EVALUATE:
                piece = evaluate_all(self.job, template, family.members, factors)
            else:
                piece = self._solve(template, family, factors)
        except InputError:
            return None  # run alone, each member gets its own reason
        if piece is None or template.evaluation != "auto":
            return piece
        ran = piece.rows["evaluation"][0].as_py()
        note = f"Some scenarios are too large to evaluate exactly, and use evaluation '{ran}'."
        return piece if ran == "exact" else piece._replace(warnings=(*piece.warnings, note))

    def _solve(self, template: Network, family: Family, factors: Factors) -> Piece | None:
        from jaxinv._sweeps.batched import SharedTable  # optax loads slowly

        if getattr(self._latest, "template", None) != family.template:
            require_goal(template)
            model = _models.build(template)
            assert isinstance(model, MultiItemModel)
            self._latest.table = SharedTable(model, factors)
            self._latest.template = family.template
        return self._latest.table.solve(family.members, factors, self.job.keeps_plans)
