"""A user's model for the engine: a table of all candidates, made anew for each scenario.

The engine wants no negative numbers. Each part takes exactly one candidate, so its least cost and
its least usage of each row can be taken off them all, and their sums off the limits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._engine.kernel import Priced, Start, blank
from jaxinv._engine.pool import Pool, priced
from jaxinv._engine.solver import MARGIN, solve_one
from jaxinv._engine.table import SLOT_MASK, key, value_in
from jaxinv._own_models.inputs import Evaluator, length
from jaxinv._queueing.short_axes import greatest, rows_at
from jaxinv._runtime.programs import once, program

# The engine's tolerances are shares of a plan's cost, which must therefore stay above 0. So each
# candidate costs it this share of a typical step more.
_BASE_COST = 0.01
_COLD_RADIUS = 2.0  # in log(multiplier): the widest that the engine takes
_NO_PRICE = 1e-7  # of a plan's value: the engine leaves a tenth of this on a row that has room
_SAMPLE = 128  # parts, at least, from which the first multipliers are guessed
_FINITE = 1.7e308
_BLOCK = 4  # candidates in one step of a pass: their rows then stay in the cache


class Table(NamedTuple):
    """Of JAX's arrays inside a program, and of NumPy's outside."""

    cost: Any  # [K, P]; an inf here or in the usage bars the candidate
    usage: Any  # [R, K, P]
    least_cost: Any  # [P]; inf if all are barred, and NaN or -inf if the evaluator gave that
    least_usage: Any  # [R, P]


class Found(NamedTuple):
    """Cost and usage are above the least."""

    choice: Any  # [P]
    cost: Any  # inf if the plan misses a limit
    usage: Any  # [R]
    bound: Any  # inf if it is proven that no plan meets the limits
    multipliers: Any  # [R]
    least_cost: Any  # of all parts together
    least_usage: Any  # [R]


@program
def tabulate(
    parts: PyTree, policies: PyTree, scenario: PyTree, *, evaluator: Evaluator, tile: int
) -> Table:
    """`tile` parts at a time."""

    def allowed(_: Array, cost: Array, usage: Array) -> tuple[Array, Array]:
        is_barred = (cost == jnp.inf) | greatest(usage == jnp.inf)
        return jnp.where(is_barred, jnp.inf, cost), jnp.where(is_barred, jnp.inf, usage)

    @once
    def of_tile(first: Array) -> tuple[Array, Array]:
        some = jax.tree.map(lambda leaf: rows_at(leaf, first, tile), parts)
        return evaluator(some, policies, scenario)

    def fill(whole: PyTree, first: Array) -> tuple[PyTree, None]:
        def put(old: Array, new: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(old, new, first, -1)

        return jax.tree.map(put, whole, of_tile(first)), None

    if tile == (count := length(parts)):
        whole: PyTree = evaluator(parts, policies, scenario)
    else:
        empty = [jnp.zeros((*each.shape[:-1], count)) for each in jax.eval_shape(of_tile, 0)]
        # A slice that would pass the end moves back.
        whole = lax.scan(fill, tuple(empty), jnp.arange(0, count, tile))[0]
    return Table(*whole, *_least(allowed, *whole))


def room_in(limits: Any, least_usage: Any) -> tuple[Any, Any]:
    """What the limits leave above the least usage, [R, P], and by how much that may be rounded."""
    size = abs(limits.clip(-1e300, 1e300)) * (abs(limits) < jnp.inf) + abs(least_usage).sum(axis=1)
    return limits - least_usage.sum(axis=1), TARGET_ROUNDING * size


@program
def solve_tables(
    batch: tuple[PyTree, Array],
    shared: Table | tuple[PyTree, PyTree],
    *,
    evaluator: Evaluator | None,
    tile: int,
    places: int,
    styles: int,
) -> Found:
    """For scenarios and their limits. They share one table, or else the parts and the policies."""

    def solve(scenario: PyTree, limits: Array) -> Found:
        if isinstance(shared, Table):
            return _solve(shared, limits, places, styles)
        table = tabulate.function(*shared, scenario, evaluator=evaluator, tile=tile)
        return _solve(table, limits, places, styles)

    count = len(batch[1])
    return lax.map(lambda each: solve(*each), batch, batch_size=count if count > 1 else None)


def _solve(table: Table, limits: Array, places: int, styles: int) -> Found:
    room, rounding = room_in(limits, table.least_usage)
    least_cost, least_usage = table.least_cost.sum(), table.least_usage.sum(axis=1)
    is_hopeless = (room < -rounding).any() | ~jnp.isfinite(least_cost + least_usage.sum())
    # A row without room has no scale. It bars every candidate that uses more than the least.
    is_full = room <= rounding
    scale = jnp.where(is_full, 0, (1 - MARGIN) / (room + rounding / 2))
    step = _typical_step(table)
    pricer = _Pricer(table, jnp.where(is_full, rounding, _FINITE), scale, _BASE_COST * step, places)
    # The multipliers add up to about the cost of a step in every part.
    guess = step * len(table.least_cost) / jnp.maximum((scale > 0).sum(), 1)
    first, radius = jnp.where(scale > 0, guess, 1e-100), jnp.array(_COLD_RADIUS)
    answer = solve_one(pricer, Start(first, None, radius, jnp.array(False), is_hopeless), styles)

    is_priced = answer.multipliers > _NO_PRICE * (answer.estimate + answer.multipliers.sum())
    multipliers = jnp.where(is_priced, answer.multipliers * scale, 0)
    values = pricer.least(lambda _, cost, usage: cost + priced(usage, multipliers))
    dual = values.sum() - multipliers @ jnp.where(scale > 0, room + rounding, 0)
    bound = jnp.fmax(jnp.fmax(dual, answer.bound - pricer.base * len(values)), 0)
    choice, cost, usage = answer.figures
    fits = (usage <= room + rounding).all() & ~is_hopeless

    def is_ruled_out() -> Array:
        """A bound far above the cost of the dearest plan proves that there is none."""
        dearest = -pricer.least(lambda _, cost, __: jnp.where(cost < jnp.inf, -cost, 0)).sum()
        return is_hopeless | (bound > 2 * dearest + step)

    bound = jnp.where(lax.cond(fits, lambda: jnp.array(False), is_ruled_out), jnp.inf, bound)
    cost, multipliers = jnp.where(fits, cost, jnp.inf), multipliers * (dual > 0)
    return Found(choice, cost, usage, bound, multipliers, least_cost, least_usage)


def _typical_step(table: Table) -> Array:
    """From a part's least cost to its next: the geometric mean over a sample of the parts."""
    sample = slice(None, None, max(len(table.least_cost) // _SAMPLE, 1))
    above = table.cost[:, sample] - table.least_cost[sample]
    steps = jnp.where(above > 0, above, jnp.inf).min(axis=0)
    return jnp.exp(jnp.nan_to_num(jnp.log(steps).mean(where=steps < jnp.inf)))


@dataclass(frozen=True)
class _Pricer:
    """A policy is the number of its candidate."""

    table: Table
    most: Array  # [R]: a candidate that uses more is barred
    scale: Array  # [R]: from usage to a share of the room
    base: Array
    places: int  # in the pool

    def first(self, start: Start) -> Priced:
        return blank(lambda: self.price(start.multipliers, start.radius, None))

    def price(self, multipliers: Array, radius: Array, last: Priced | None) -> Priced:
        """The best candidates here and at both ends of the radius, and the next best here."""
        prices, none = multipliers * self.scale, key(jnp.array(jnp.inf), 0)

        def keys_at(factor: Array | float, number: Array, cost: Array, usage: Array) -> Array:
            return key(cost + factor * priced(usage, prices), number)

        def runner_up(last: Array, _: None) -> tuple[Array, Array]:
            def later(*block: Array) -> Array:
                return jnp.where((keys := keys_at(1.0, *block)) > last, keys, none)

            return (found := self.least(later)), found

        factors = jnp.exp(radius * jnp.array([0.0, -1.0, 1.0]))[:, None]
        found = self.least(lambda *block: keys_at(factors, *block))
        if self.places > len(found):
            others = lax.scan(runner_up, found[0], length=self.places - len(found))[1]
            found = jnp.concatenate([found, others])
        numbers, cost, usage = self._at(found & SLOT_MASK)
        pool = Pool(numbers, cost + self.base, usage * self.scale[:, None, None])
        return Priced(pool.only(value_in(found) < jnp.inf), (value_in(found[0]) + self.base).sum())

    def proven(self, multipliers: Array, pool: Pool) -> None:
        return None

    def handed_on(self, last: Priced, multipliers: Array) -> None:
        return None

    def figures(self, plan: Pool) -> tuple[Array, Array, Array]:
        numbers, cost, usage = self._at(plan.policy[0])
        return numbers.ravel().astype(jnp.int32), cost.sum(), usage.sum(axis=(1, 2))

    def least(self, term: Callable[[Array, Array, Array], Array]) -> Array:
        """Over the candidates, of `term`(the number, the cost and the usage of one)."""
        table = self.table

        def of_allowed(number: Array, cost: Array, usage: Array) -> Array:
            usage = usage - table.least_usage
            is_barred = (cost == jnp.inf) | greatest(usage > self.most[:, None])
            cost = jnp.where(is_barred, jnp.inf, cost - table.least_cost)
            return term(number, cost, jnp.where(is_barred, 0, usage))

        return _least(of_allowed, table.cost, table.usage)

    def _at(self, numbers: Array) -> Pool:
        cost, usage, least_cost, least_usage = self.table
        _, cost, usage = Pool(cost[None], cost, usage).at(numbers)
        return Pool(numbers[None], cost - least_cost, usage - least_usage[:, None])


def _least(term: Callable[..., PyTree], *tables: Array) -> PyTree:
    """The least over the candidates of `term`(a number, its row of each table).

    It is one pass, in which nothing as large as a table is stored. Candidates are the last axis
    but one.
    """
    count = tables[0].shape[-2]
    size = min(count, _BLOCK)

    @once
    def at(number: Array) -> PyTree:
        rows = (lax.dynamic_index_in_dim(table, number, -2, False) for table in tables)
        return term(number, *rows)

    def advance(block: Array, lowest: PyTree) -> PyTree:
        first = jnp.minimum(1 + block * size, count - size)
        for number in range(size):
            lowest = jax.tree.map(lax.min, lowest, at(first + number))
        return lowest

    return lax.fori_loop(0, -(-(count - 1) // size), advance, at(jnp.array(0)))
