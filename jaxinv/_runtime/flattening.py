"""A traced function as one list of simple equations, ready to be grouped into loops."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import partial_eval

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "closed_call": "call_jaxpr"}


def flattened(traced: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """Without calls, transposes, or empty or unused results. Loops and branches are left alone."""
    constants = dict(zip(traced.jaxpr.constvars, traced.consts, strict=True))
    equations: list[core.JaxprEqn] = []

    def inline(jaxpr: core.Jaxpr, arguments: Sequence[Any]) -> list[Any]:
        names = dict(zip(jaxpr.invars, arguments, strict=True))

        def renamed(atoms: Sequence[Any]) -> list[Any]:
            return [names.get(atom, atom) if isinstance(atom, core.Var) else atom for atom in atoms]

        for equation in jaxpr.eqns:
            inputs = renamed(equation.invars)
            if equation.primitive is lax.select_n_p and all(
                case is inputs[1] for case in inputs[2:]
            ):
                outputs = inputs[1:2]  # XLA would drop the condition, and then fail to find it
            elif called := _stand_in(equation):
                constants.update(zip(called.jaxpr.constvars, called.consts, strict=True))
                outputs = inline(called.jaxpr, inputs)
            else:
                outputs = [core.Var(output.aval) for output in equation.outvars]
                equations.append(equation.replace(invars=inputs, outvars=outputs))
            names.update(zip(equation.outvars, outputs, strict=True))
        return renamed(jaxpr.outvars)

    results = inline(traced.jaxpr, traced.jaxpr.invars)
    flat = traced.jaxpr.replace(constvars=list(constants), eqns=equations, outvars=results)
    flat, _ = partial_eval.dce_jaxpr(flat, [True] * len(results), instantiate=True)
    return core.ClosedJaxpr(flat, list(constants.values()))


def _stand_in(equation: Any) -> core.ClosedJaxpr | None:
    """A call's body, or a plainer form of what XLA would rewrite inside one of our loops."""
    inputs, results = ([var.aval for var in side] for side in (equation.invars, equation.outvars))
    if not any(result.size for result in results):
        return jax.make_jaxpr(lambda *_: [np.empty(it.shape, it.dtype) for it in results])(*inputs)
    if equation.primitive is lax.iota_p and results[0].shape[equation.params["dimension"]] == 1:
        return jax.make_jaxpr(lambda: lax.full(results[0].shape, 0, results[0].dtype))()
    if equation.primitive is lax.transpose_p:
        gathers = functools.partial(_transposed, order=equation.params["permutation"])
        return jax.make_jaxpr(gathers)(*inputs)
    return equation.params.get(_CALLS.get(equation.primitive.name, ""))


def _transposed(array: jax.Array, order: Sequence[int]) -> jax.Array:
    """By gathering, as XLA would mark the result of its own transpose column-major."""
    axes = list(range(array.ndim))
    # From the back, an axis that becomes the last one takes a single move.
    places = range(array.ndim)[:: -1 if order[-1] == 0 else 1]
    for place in places:
        if (axis := axes.index(order[place])) != place:
            others = tuple(other for other in range(array.ndim) if other != place)
            array = lax.gather(
                array,
                lax.broadcasted_iota(int, (array.shape[axis], 1), 0),
                lax.GatherDimensionNumbers(others, (axis,), (axis,)),
                (*array.shape[:axis], 1, *array.shape[axis + 1 :]),
                mode="promise_in_bounds",
            )
            axes.insert(place, axes.pop(axis))
    return array
