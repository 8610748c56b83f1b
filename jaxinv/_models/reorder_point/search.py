"""Branch and bound over the reorder points and lots of many stock points, which share one stack."""

from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.types import Floats, Ints
from jaxinv._models.reorder_point.bounds import Choices, Node, assess, middle, narrowed
from jaxinv._models.reorder_point.policy import Point, policy_shortage
from jaxinv._models.reorder_point.positions import Column, Table
from jaxinv._queueing.arrays import in_any_row
from jaxinv._runtime.chunks import pad_rows
from jaxinv._runtime.programs import program
from jaxinv._runtime.threads import device_memory, in_parallel
from jaxinv._solvers.portfolio import TIE

# Stock points in one call, and nodes in one step. A GPU waits for the host after each step.
_ON_A_CPU, _ON_A_GPU = (1024, 256), (8192, 8192)
_MOST_LISTED = 2**16
_LOTS = MAX_STOCK + 1  # a policy is kept as one number, stock * _LOTS + lot


class Task(NamedTuple, Generic[Column]):
    """Stock points to search, each with prices for its three shortages."""

    point: Point[Column]
    choices: Choices[Column]
    prices: Sequence[Column]
    limits: Mapping[int, Column]  # on some of the shortages
    room_price: Column  # of each unit by which stock is below `most_stock`


class Found(NamedTuple):
    row: Ints  # of the task
    stock: Ints
    lot: Ints
    value: Floats  # inf where no policy is allowed


Arrays = TypeVar("Arrays", Task[Floats], Found)


def rows_of(arrays: Arrays, rows: Ints) -> Arrays:
    return jax.tree.map(lambda column: column[rows], arrays)


class _State(NamedTuple):
    stack: Array  # a row of the task, then a `Node`
    height: Array
    popped: Array  # the top of the stack; read after the last write, it spares XLA a copy
    value: Array  # of each row's best policy so far; in a listing, its ceiling
    policy: Array
    listed: Array  # rows of the task, policies, and the bits of their values
    length: Array


def best_policies(table: Array, task: Task[Floats], stock: Ints, lot: Ints) -> Found:
    """The policy of least value for each row. One that is allowed is given, and wins a tie."""
    given = np.column_stack([stock - lot, stock - lot, lot, lot])
    blocks = _in_blocks(table, task, [root(task, 0), given], np.full(len(lot), np.inf), room=0)
    values = np.concatenate([state.value[: len(rows)] for rows, state in blocks])
    policies = np.concatenate([state.policy[: len(rows)] for rows, state in blocks])
    return Found(np.arange(len(lot)), *np.divmod(policies, _LOTS), values)


def policies_within(
    table: Array, task: Task[Floats], ceiling: Floats, total: Ints, most: int
) -> Found | None:
    """By row, all policies of a value up to its ceiling; or None if there are over `most`.

    Stock that gains nothing is left out, unless it may be needed to make up a `total`.
    """
    room = min(most, _MOST_LISTED)
    ceiling = ceiling * (1 + 4 * TIE) + 2 * _rounding(task) + 1e-300
    blocks = _in_blocks(table, task, [root(task, total)], ceiling, room)
    counts = [int(state.length) for _, state in blocks]
    if max(counts) > room or sum(counts) > most:
        return None
    listed = [state.listed[: state.length] + np.array([rows.start, 0, 0]) for rows, state in blocks]
    row, policy, bits = np.unique(np.concatenate(listed), axis=0).T
    return Found(row, *np.divmod(policy, _LOTS), bits.copy().view(float))


def root(task: Task[Column], total: Ints | int) -> Column:
    """A reorder point above the table's top gains nothing, so none is tried unless it must be."""
    choices, xp = task.choices, task.point.grid.top.__array_namespace__()
    needed = xp.maximum(choices.least_stock, total) - choices.least_lot
    highest = xp.maximum(task.point.grid.top, needed)
    return xp.stack([choices.least_reorder_point, highest, choices.least_lot, choices.most_lot], 1)


def _rounding(task: Task[Column]) -> Column:
    """The error of a value where stock on hand is the small difference of large sums."""
    on_order = task.point.grid.on_order
    has_lots = task.choices.most_lot > 1
    return 1e-15 * task.point.on_hand_cost * on_order * (1 + has_lots * on_order)


def _in_blocks(
    table: Array, task: Task[Floats], layers: list[Floats], ceiling: Floats, room: int
) -> list[tuple[range, _State]]:
    """The stack starts with a node for each row from each of the layers, the last on top."""
    leaves, form = jax.tree.flatten(task)
    numbers = np.column_stack(leaves)  # so that all those of a node are fetched together
    size, width = _ON_A_GPU if device_memory() else _ON_A_CPU

    def run(first: int) -> tuple[range, _State]:
        rows = range(len(ceiling))[first : first + size]
        block = slice(rows.start, rows.stop)
        nodes = np.concatenate([np.c_[np.arange(len(rows)), layer[block]] for layer in layers])
        padded = pad_rows(numbers[block], size), pad_rows(ceiling[block], size)
        return rows, _search(
            table, *padded, pad_rows(nodes, 2 * size), len(nodes), room, form=form, width=width
        )

    return in_parallel(run, range(0, max(len(ceiling), 1), size))


@program
def _search(
    table: Array,
    numbers: Array,
    ceiling: Array,
    nodes: Array,
    height: Array,
    room: Array,
    *,
    form: PyTreeDef,
    width: int,
) -> _State:
    """With `room` for any, it lists the policies below `ceiling`. Otherwise it finds the best."""
    return _branch_and_bound(
        table, numbers, form, ceiling, nodes, height, room, width, _MOST_LISTED
    )


def nearly_best(
    table: Table, task: Task[Array], known: Array, is_open: Array, slack: Array
) -> tuple[Array, Array]:
    """Inside a program, for the open rows: a stock and a lot, and a value that no policy is below.

    That is at most `slack` below their own. They are 0 unless they beat the `known` value.
    """
    leaves, form = jax.tree.flatten(task)
    width = (_ON_A_GPU if device_memory() else _ON_A_CPU)[1]
    roots, none = jnp.column_stack([jnp.arange(len(known)), root(task, 0)]), jnp.array(0)
    stack = _appended(0 * roots, none, roots[:, None], is_open)
    numbers = jnp.stack(leaves, 1)
    found = _branch_and_bound(table, numbers, form, known, *stack, none, width, 0, slack)
    policy = jnp.stack(jnp.divmod(found.policy, _LOTS)) * 1.0 * (found.value < known)
    return policy, found.value * (1 - TIE) - _rounding(task) - slack


def _branch_and_bound(
    table: Table,
    numbers: Array,
    form: PyTreeDef,
    ceiling: Array,
    nodes: Array,
    height: Array,
    room: Array,
    width: int,
    most_listed: int,
    slack: Array | float = 0.0,
) -> _State:
    """A step examines the `width` nodes on top of the stack."""
    listing, points = room > 0, len(numbers)

    def top_of(stack: Array, height: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(stack, jnp.maximum(height - width, 0), width)

    def step(state: _State) -> _State:
        below = jnp.maximum(state.height - width, 0)
        popped = state.popped
        live = jnp.arange(width) < state.height - below
        row = popped[:, 0].astype("int32")
        tasks = form.unflatten(numbers.at[row].get(mode="promise_in_bounds").T)
        enough = state.value[row] * (1 - TIE) - _rounding(tasks)
        policy, value, is_single, is_open, halves = jax.vmap(_examine, (None, 0, 0, 0))(
            table, tasks, Node(*popped.T[1:]), enough - slack
        )
        beats = live & (value < enough)
        best = state.value.at[row].min(jnp.where(beats & ~listing, value, jnp.inf))
        winners = jnp.where(beats & (value == best[row]), row, points)
        halves = jnp.concatenate([jnp.broadcast_to(popped[:, None, :1], (width, 2, 1)), halves], 2)
        stack, height = _appended(state.stack, below, halves, live & is_open)
        listed, count = state.listed, state.length
        if most_listed:
            entries = jnp.stack([row, policy, value.view("int64")], axis=1)[:, None]
            listed, count = _appended(listed, count, entries, listing & beats & is_single)
        # Of policies that tie, the least wins on any device.
        policies = jnp.where(best < state.value, _LOTS**2, state.policy)
        policies = policies.at[winners].min(policy, mode="drop")
        return _State(stack, height, top_of(stack, height), best, policies, listed, count)

    # A step pops the deepest nodes and pushes their halves: a depth holds two steps' worth at most.
    depths = 2 * (2 * MAX_STOCK).bit_length()
    stack = jnp.zeros((len(nodes) + 2 * width * depths, 5)).at[: len(nodes)].set(nodes)
    nothing = jnp.ones(points, int), jnp.zeros((most_listed, 3), int), jnp.zeros((), int)
    state = jax.lax.while_loop(
        lambda state: in_any_row((state.height > 0) & (state.length <= room)),
        step,
        _State(stack, height, top_of(stack, height), ceiling, *nothing),
    )
    return state._replace(stack=state.stack[:0])


def _examine(
    table: Table, task: Task[Array], node: Node, enough: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """A policy of the node and its value; if it is the only one; whether to split; and how."""
    point, choices, prices, limits, room_price = task
    # No term of a value is negative, so holding alone limits the stock.
    affordable = jnp.where(point.stock_cost > 0, jnp.maximum(enough, 0) / point.stock_cost, jnp.inf)
    empty_room = room_price * choices.most_stock
    choices = choices._replace(most_stock=jnp.minimum(choices.most_stock, jnp.ceil(affordable)))
    node = narrowed(point, choices, node, enough)
    points, lots = node.high_point - node.low_point, node.high_lot - node.low_lot
    is_empty, is_single = (
        (points < 0) | (lots < 0) | (choices.most_stock < choices.least_stock),
        (points == 0) & (lots == 0),
    )
    reorder_point, lot = middle(choices, node)
    point = point._replace(stock_cost=point.stock_cost - room_price)
    value, may_beat = assess(table, point, prices, node, (reorder_point, lot), enough - empty_room)
    value = jnp.maximum(value + empty_room, 0)
    for kind, limit in limits.items():
        at_middle = policy_shortage(table, point, kind, reorder_point, lot)
        value = jnp.where(at_middle <= limit, value, jnp.inf)
        may_beat &= policy_shortage(table, point, kind, node.high_point, node.high_lot) <= limit
    centre = jnp.floor((node.low_point + node.high_point) / 2)
    by_point = [node._replace(high_point=centre), node._replace(low_point=centre + 1)]
    by_lot = [node._replace(high_lot=lot), node._replace(low_lot=lot + choices.pack)]
    halves = jnp.where(points >= lots, jnp.array(by_point), jnp.array(by_lot))
    policy = (reorder_point + lot).astype(int) * _LOTS + lot.astype(int)
    is_open = may_beat & (enough > 0) & ~is_empty & ~is_single
    return policy, jnp.where(is_empty, jnp.inf, value), is_single, is_open, halves


def _appended(array: Array, used: Array, items: Array, wanted: Array) -> tuple[Array, Array]:
    """The array with the rows of each wanted item after those in use, and the new number in use."""
    size = items.shape[1]
    ends = used + size * jnp.cumsum(wanted)
    places = jnp.where(wanted, ends - size, len(array))[:, None] + jnp.arange(size)
    return array.at[places].set(items, mode="drop"), ends[-1]
