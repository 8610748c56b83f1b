"""Regroups a traced function into loops that each compute many results in one pass.

On a CPU, XLA gives every result a loop of its own, and computes what they share again in each.
Here, elementwise operations of one shape join one loop, in the order written, until something
else needs one of their results. That changes no arithmetic.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

from jax import lax
from jax.extend import core
from jax.extend.mlir import ir
from jax.interpreters import mlir
from jaxlib.mlir.dialects import mhlo

from jaxinv._runtime.flattening import flattened

_ELEMENTWISE = {
    *("add", "sub", "mul", "div", "rem", "neg", "abs", "sign", "max", "min", "clamp", "select_n"),
    *("floor", "ceil", "round", "sqrt", "rsqrt", "square", "integer_pow", "exp", "log", "log1p"),
    *("expm1", "pow", "eq", "ne", "lt", "le", "gt", "ge", "is_finite", "and", "or", "xor", "not"),
    *("shift_left", "shift_right_logical", "shift_right_arithmetic", "convert_element_type"),
    *("bitcast_convert_type", "real", "imag", "complex", "copy"),
}
_CHEAP = {"add", "sub", "mul", "eq", "ne", "lt", "le", "gt", "ge"}
# Views only work out where to read, so each loop that needs one repeats it.
_INDEXED = {"dynamic_slice", "gather"}
_VIEWS = _INDEXED | {"broadcast_in_dim", "squeeze", "iota", "slice", "rev"}
_IN_PLACE = {"dynamic_update_slice", "while", "scan", "cond"}
_ALONE = _IN_PLACE | {
    *("reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "reduce_or", "reduce_and"),
    *("argmax", "argmin", "reshape", "concatenate", "stack", "pad", "optimization_barrier"),
}
_MOST_OVERLAP_CHECKS = 120

Shape = tuple[int, ...]
Equations = dict[core.Var, core.JaxprEqn]  # by their results


def fused(traced: core.ClosedJaxpr) -> core.ClosedJaxpr:
    flat = flattened(traced)
    return core.ClosedJaxpr(flat.jaxpr.replace(eqns=_Loops(flat.jaxpr).equations), flat.consts)


class _Loops:
    """The equations of a flattened function, with its elementwise ones gathered in loops."""

    def __init__(self, jaxpr: core.Jaxpr) -> None:
        self.equations: list[core.JaxprEqn] = []
        self._about = jaxpr.debug_info.with_unknown_names()
        self._uses = Counter(_read_by(jaxpr.eqns) + _variables(jaxpr.outvars))
        self._place = {equation.outvars[0]: place for place, equation in enumerate(jaxpr.eqns)}
        self._reader = {var: equation for equation in jaxpr.eqns for var in _read_by([equation])}
        self._open: dict[Shape, Equations] = {}
        self._views: Equations = {}
        for equation in jaxpr.eqns:
            self._add(equation)
        self._store(jaxpr.outvars)

    def _add(self, equation: Any) -> None:
        name, result = equation.primitive.name, equation.outvars[0]
        if name == "gather" and equation.params["dimension_numbers"].operand_batching_dims:
            raise NotImplementedError("a native program cannot hold a batched gather")
        if _shape(result) and (name in _VIEWS or self._is_cheap_to_repeat(equation)):
            source = self._views.get(equation.invars[0]) if _is_scattered(equation) else None
            if source and source.primitive is lax.gather_p:  # one after the other is faster
                self._store(source.outvars)
            self._views[result] = equation
        elif name in _VIEWS | _ELEMENTWISE:
            loop = self._open.get(_shape(result), {})
            inputs = _variables(equation.invars)
            self._make_readable([var for var in inputs if name in _VIEWS or var not in loop])
            self._open.setdefault(_shape(result), {})[result] = equation
        elif name not in _ALONE:
            raise NotImplementedError(f"a native program cannot hold the operation {name}")
        elif not (name == "dynamic_update_slice" and self._write_directly(equation)):
            self._store(equation.invars)
            if name in _IN_PLACE:
                self._close_all()
            self.equations.append(equation.replace(params=_with_fused_bodies(equation.params)))

    def _is_cheap_to_repeat(self, equation: Any) -> bool:
        """One simple operation, on its way into a larger loop, is not worth a loop of its own."""
        result, loop = equation.outvars[0], self._open.get(_shape(equation.outvars[0]), {})
        reader = self._reader.get(result) if self._uses[result] == 1 else None
        if reader is None or equation.primitive.name not in _CHEAP:
            return False
        spreads = reader.primitive.name == "broadcast_in_dim" or (
            reader.primitive.name in _ELEMENTWISE and _shape(reader.outvars[0]) != _shape(result)
        )
        return spreads and not any(var in loop for var in _variables(equation.invars))

    def _make_readable(self, variables: list[core.Var]) -> None:
        """Finish the loops that compute these, or that compute what these are views of."""
        for var in variables:
            if var in self._views:
                self._make_readable(_variables(self._views[var].invars))
                if var in self._views and _is_scattered(self._views[var]):
                    self._emit([var], {var: self._views.pop(var)})
            elif var in self._open.get(_shape(var), ()):
                self._close(_shape(var))

    def _store(self, atoms: Sequence[Any]) -> None:
        """Have these in memory."""
        self._make_readable(_variables(atoms))
        for var in _variables(atoms):
            if var in self._views and _only_reshapes(self._views[var]):
                self._store(self._views[var].invars)
                self.equations.append(self._views.pop(var))
            elif var in self._views:
                self._emit([var], {var: self._views.pop(var)})

    def _write_directly(self, update: core.JaxprEqn) -> bool:
        """Compute a piece straight into its table, if nothing else needs it."""
        table, piece, *start = update.invars
        if not isinstance(piece, core.Var) or self._uses[piece] > 1:
            return False
        loop = self._open.get(_shape(piece), {})
        if piece in self._views:
            self._make_readable(_variables(self._views[piece].invars))
            loop = {}
        elif not loop or self._results(loop) != [piece]:
            return False
        if table in _read_by(self._needed([piece], loop).values()):
            return False
        if loop:
            del self._open[_shape(piece)]
        self._store([table, *start])
        self._close_all()
        self._emit(update.outvars, loop | {update.outvars[0]: update})
        return True

    def _close_all(self) -> None:
        """Before something is overwritten that an open loop might read."""
        while self._open:
            self._close(next(iter(self._open)))

    def _close(self, shape: Shape) -> None:
        loop = self._open.pop(shape)
        results = self._results(loop)
        if len(results) > 1 and shape:
            needed = self._needed(results, loop).items()
            self._store([var for var, step in needed if _is_cheap_to_copy(step, shape)])
        while results:
            count = 1 if shape else len(results)
            while count < len(results) and self._can_share(results[: count + 1], loop):
                count += 1
            self._emit(results[:count], loop)
            loop = {var: step for var, step in loop.items() if var not in results[:count]}
            results = results[count:]

    def _results(self, loop: Equations) -> list[core.Var]:
        inside = Counter(_read_by(loop.values()))
        return [var for var in loop if self._uses[var] > inside[var]]

    def _can_share(self, results: list[core.Var], loop: Equations) -> bool:
        """Whether LLVM would still vectorise a loop with all these results.

        It first has to check that they overlap with no input. It cannot check an address that is
        itself read in the loop, nor very many.
        """
        body = self._needed(results, loop)
        checks = len(results) * (len(_inputs_of(body)) + len(results) // 2)
        indexed = any(step.primitive.name in _INDEXED for step in body.values())
        return not indexed and checks <= _MOST_OVERLAP_CHECKS

    def _needed(self, results: Sequence[core.Var], loop: Equations) -> Equations:
        """The equations that lead to these results from what is in memory, in order."""
        found: Equations = {}
        waiting = list(results)
        while waiting:
            var = waiting.pop()
            if var not in found and (equation := loop.get(var) or self._views.get(var)):
                found[var] = equation
                waiting += _variables(equation.invars)
        return dict(sorted(found.items(), key=lambda item: self._place[item[0]]))

    def _emit(self, results: Sequence[core.Var], loop: Equations) -> None:
        body = self._needed(results, loop)
        inputs, hidden = _inputs_of(body), dict[core.Var, Any]()
        steps = [_with_constants_hidden(step, hidden) for step in body.values()]
        jaxpr = core.Jaxpr([], [*inputs, *hidden], results, steps, debug_info=self._about)
        given, params = [*inputs, *hidden.values()], {"body": core.ClosedJaxpr(jaxpr, [])}
        self.equations.append(core.new_jaxpr_eqn(given, results, _loop, params, core.no_effects))


def _with_constants_hidden(step: Any, hidden: dict[core.Var, Any]) -> Any:
    """Make inputs of the constants by which XLA could drop another input, as it would then fail."""
    decisive = step.primitive.name in ("and", "or", "mul", "select_n")
    atoms = list(step.invars)
    for place, atom in enumerate(atoms):
        whole = decisive and atom.aval.dtype.kind != "f"
        if isinstance(atom, core.Literal) and (whole or not _variables(step.invars)):
            atoms[place] = core.Var(atom.aval)
            hidden[atoms[place]] = atom
    return step.replace(invars=atoms)


def _with_fused_bodies(params: Any) -> Any:
    if isinstance(params, dict):
        return {name: _with_fused_bodies(value) for name, value in params.items()}
    if type(params) is tuple:
        return tuple(map(_with_fused_bodies, params))
    return fused(params) if isinstance(params, core.ClosedJaxpr) else params


def _is_scattered(view: Any) -> bool:
    """Such a view is read once, into an array: it would keep any loop from being vectorised."""
    if view.primitive is not lax.gather_p:
        return False
    last_axis, along = view.outvars[0].aval.ndim - 1, view.params["dimension_numbers"].offset_dims
    return last_axis not in along or view.params["slice_sizes"][-1] == 1


def _is_cheap_to_copy(step: core.JaxprEqn, loop: Shape) -> bool:
    name, size = step.primitive.name, prod(_shape(step.outvars[0]))
    return name == "dynamic_slice" or (name == "gather" and size < prod(loop))


def _only_reshapes(view: Any) -> bool:
    reshaping = view.primitive.name in ("squeeze", "broadcast_in_dim")
    return bool(reshaping and view.invars[0].aval.size == view.outvars[0].aval.size)


def _inputs_of(body: Equations) -> list[core.Var]:
    return [var for var in dict.fromkeys(_read_by(body.values())) if var not in body]


def _variables(atoms: Sequence[Any]) -> list[core.Var]:
    return [atom for atom in atoms if isinstance(atom, core.Var)]


def _read_by(equations: Iterable[core.JaxprEqn]) -> list[core.Var]:
    return [var for equation in equations for var in _variables(equation.invars)]


def _shape(var: Any) -> Shape:
    return tuple(var.aval.shape)


def _lower_loop(context: Any, *inputs: Any, body: core.ClosedJaxpr) -> Any:
    types = [mlir.aval_to_ir_type(context.module_context, aval) for aval in context.avals_out]
    kind = ir.Attribute.parse("#mhlo<fusion_kind kLoop>")
    fusion = mhlo.FusionOp(types, list(inputs), fusion_kind=kind)
    block = fusion.regions[0].blocks.append(*(value.type for value in inputs))
    with ir.InsertionPoint(block):
        mhlo.ReturnOp(list(mlir.lower_fun(core.jaxpr_as_fun(body))(context, *block.arguments)))
    return fusion.results


_loop = core.Primitive("jaxinv_loop")
_loop.multiple_results = True
_loop.def_abstract_eval(lambda *_, body: body.out_avals)
mlir.register_lowering(_loop, _lower_loop, platform="cpu")
