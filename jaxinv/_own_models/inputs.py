"""The arguments of `solve_portfolio`, checked."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Number
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxinv._core.errors import InputError
from jaxinv._core.types import Floats
from jaxinv._problem.faults import shown
from jaxinv._runtime.programs import once
from jaxinv._runtime.settings import own_settings

Evaluate = Callable[[PyTree, PyTree, PyTree], Any]


@dataclass(frozen=True)
class Evaluator:
    """A static argument. A function that reads a variable compiles anew once that has changed."""

    function: Evaluate = field(hash=False)
    digest: bytes  # of its lowered code
    part_bytes: int  # working memory, for all candidates of one part

    def __call__(self, parts: PyTree, policies: PyTree, scenario: PyTree) -> tuple[Array, Array]:
        """The cost, [K, P], and usage, [R, K, P], of each candidate for each part."""

        def of_one(part: PyTree, policy: PyTree) -> tuple[Array, Array]:
            cost, usage = self.function(part, policy, scenario)
            return jnp.asarray(cost, float), jnp.asarray(usage, float).ravel()

        of_candidate = jax.vmap(of_one, (0, None), -1)
        return jax.vmap(of_candidate, (None, 0), -2)(parts, policies)


class Inputs(NamedTuple):
    evaluator: Evaluator
    parts: PyTree
    policies: PyTree
    scenarios: PyTree  # or None, if they differ in their limits alone
    limits: Floats  # [S, R]
    is_sweep: bool


def checked(
    function: Evaluate, parts: PyTree, policies: PyTree, limits: object, scenarios: PyTree
) -> Inputs:
    if not callable(function):
        raise InputError(f"{shown(function)} is not a function of a part, a policy and a scenario.")
    parts, policies = _arrays(parts, "parts", "part"), _arrays(policies, "policies", "candidate")
    if scenarios is not None:
        scenarios = _arrays(scenarios, "scenarios", "scenario")
    rows = _limits(limits, scenarios)
    with own_settings():
        evaluator = _evaluator(function, parts, policies, scenarios, rows.shape[-1])
    return Inputs(evaluator, parts, policies, scenarios, np.atleast_2d(rows), rows.ndim == 2)


def length(arrays: PyTree) -> int:
    return len(jax.tree.leaves(arrays)[0])


def _arrays(given: PyTree, name: str, item: str) -> PyTree:
    """NumPy's arrays, with floats of 64 bits. A list of numbers counts as one."""
    if hasattr(given, "columns"):  # a data frame
        given = dict(given.items())
    lengths: dict[str, int] = {}

    def as_array(path: Any, leaf: object) -> np.ndarray:
        label, array = name + jax.tree_util.keystr(path), _numbers(leaf)
        if array is None:
            raise InputError(f"{label} is not an array of numbers.")
        if not array.ndim:
            raise InputError(f"{label} is one number. Give an array with one for each {item}.")
        lengths[label] = len(array)
        return array

    def is_column(node: object) -> bool:
        return isinstance(node, list) and all(isinstance(each, Number) for each in node)

    arrays = jax.tree.map_with_path(as_array, given, is_leaf=is_column)
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{label} has {count:,}" for label, count in lengths.items())
        raise InputError(f"Every array needs a first axis with one entry for each {item}: {found}.")
    if not any(lengths.values()):
        raise InputError(f"{name} is empty. Give at least one {item}.")
    return arrays


def _numbers(given: object) -> np.ndarray | None:
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind not in "biuf":
        return None
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array


def _limits(given: object, scenarios: PyTree) -> Floats:
    """[R], or [S, R] if there are scenarios of any kind."""
    limits = _numbers(given)
    if limits is None:
        raise InputError(f"limits is {shown(given)}, which is not an array of numbers.")
    if limits.ndim not in (1, 2) or not limits.size:
        raise InputError(
            f"limits has shape {limits.shape}. Give [rows] or [scenarios, rows], with at least "
            "one row. A limit of inf limits nothing."
        )
    if np.isnan(limits).any():
        place = np.argwhere(np.isnan(limits))[0].tolist()
        raise InputError(f"limits{place} is NaN. A limit of inf limits nothing.")
    if scenarios is None:
        return limits.astype(float)
    if limits.ndim == 2 and len(limits) != length(scenarios):
        raise InputError(
            f"limits has shape {limits.shape}, but there are {length(scenarios):,} scenarios. "
            "Give [rows] or [scenarios, rows]."
        )
    return np.broadcast_to(limits.astype(float), (length(scenarios), limits.shape[-1]))


def _evaluator(
    function: Evaluate, parts: PyTree, policies: PyTree, scenarios: PyTree, rows: int
) -> Evaluator:
    def as_arrays(*one: PyTree) -> tuple[Array, Array]:
        answer = function(*one)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError("The evaluator must return a pair: the cost, and the usage.")
        try:
            return jnp.asarray(answer[0], float), jnp.asarray(answer[1], float)
        except (TypeError, ValueError):
            raise InputError("The evaluator's cost and usage must each be one array.") from None

    part, policy, scenario = jax.tree.map(lambda leaf: leaf[0], (parts, policies, scenarios))
    cost, usage = jax.eval_shape(as_arrays, part, policy, scenario)
    if cost.shape:
        raise InputError(
            f"The evaluator's cost has shape {cost.shape}. It must be a scalar: the function gets "
            "one part, one policy and one scenario."
        )
    if (usage.shape or (1,)) != (rows,):
        raise InputError(
            f"The evaluator's usage has shape {usage.shape}, but limits has {rows:,} in its last "
            "axis. Give one entry for each row in both."
        )
    of_part: Any = once(jax.vmap(as_arrays, (None, 0, None)))
    traced = of_part.trace(part, policies, scenario)
    digest = hashlib.sha256(traced.lower().as_text().encode()).digest()
    # Few of a function's arrays are held at once, since XLA fuses the steps between them.
    largest = max(*_sizes(traced.jaxpr), 0, length(policies) * (1 + rows))
    return Evaluator(function, digest, 4 * 8 * largest)


def _sizes(jaxpr: Any) -> Iterator[int]:
    """Of every array that it works out, in loops and inner functions too."""
    for equation in getattr(jaxpr, "eqns", ()):
        yield from (math.prod(getattr(each.aval, "shape", ())) for each in equation.outvars)
        for inner in jax.tree.leaves(equation.params):
            yield from _sizes(inner)
