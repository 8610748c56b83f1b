"""`set` and `scale`: a problem with some values replaced or multiplied."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxinv._core.errors import InputError
from jaxinv._core.fields import Dimension, Field
from jaxinv._core.targets import LIMITS
from jaxinv._problem.cells.values import read_value
from jaxinv._problem.faults import Faults, choose, shown, suggestion
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import MODELS, columns_in, field_named, models_using, settings_in
from jaxinv._problem.targets import lacking

FACTOR = Field(Dimension.RATIO)


def read_evaluation(model: str, value: object) -> str:
    choices = ("auto", *MODELS[model].evaluations)
    return choose(f"an evaluation of model '{model}'", value, choices)


def read_set(model: str, time_unit: str, name: str, value: object) -> Any:
    """The checked value of `set NAME=VALUE`: a number in `time_unit` wherever it is a number."""
    if name == "evaluation":
        return read_evaluation(model, value)
    wanted = changeable(model, name, "set")
    read = read_value(value, wanted, time_unit, f"set {name}")
    if wanted.dimension is Dimension.ROLE:
        return "main" if read else "regular"
    return read


def read_scale(model: str, name: str, factor: object) -> float:
    """The checked factor of `scale NAME=FACTOR`."""
    dimension = changeable(model, name, "scale").dimension
    if not (dimension.is_number or dimension is Dimension.TIMES):
        raise InputError(f"scale {name}: this is not a number, so it has no scale. Set it instead.")
    return read_value(factor, FACTOR, "day", f"scale {name}")


def apply_changes(
    inputs: Inputs, set: Mapping[str, object], scale: Mapping[str, object], faults: Faults
) -> Inputs:
    """Values are set first, then scaled."""
    model, time_unit, evaluation = inputs.model, inputs.reader.time_unit, inputs.evaluation
    settings, overrides, factors = dict(inputs.settings), {**inputs.overrides}, {**inputs.factors}
    for name, value in set.items():
        with faults.collecting():
            if name == "evaluation":
                evaluation = read_evaluation(model, value)
                continue
            wanted = changeable(model, name, "set")
            overrides[name] = read_value(value, wanted, time_unit, f"set {name}")
            factors.pop(name, None)
            if name in settings_in(model):
                settings[name] = overrides[name]
    for name, value in scale.items():
        with faults.collecting():
            factor = read_scale(model, name, value)
            if name not in settings_in(model):
                factors[name] = factors.get(name, 1.0) * factor
            else:
                settings[name] = _scaled_setting(inputs, settings, name, factor)
    faults.raise_any()
    return replace(
        inputs, evaluation=evaluation, settings=settings, overrides=overrides, factors=factors
    )


def _scaled_setting(
    inputs: Inputs, settings: Mapping[str, Any], name: str, factor: float
) -> object:
    if name not in settings:
        raise InputError(f"scale {name}: [settings] has no {name} to scale. Give it there.")
    wanted, value = settings_in(inputs.model)[name], settings[name]
    scaled = [one * factor for one in value] if isinstance(value, list) else value * factor
    if wanted.dimension is Dimension.COUNT:
        scaled = int(value * factor + 0.5)
    return read_value(scaled, wanted, inputs.reader.time_unit, f"scale {name}")


def changeable(model: str, name: object, verb: str) -> Field:
    known = list(dict.fromkeys([*columns_in(model), *settings_in(model), *MODELS[model].limits]))
    if name in LIMITS and name not in known:
        raise InputError(f"{verb} {name}: {lacking(MODELS[model], str(name))}")
    wanted = field_named(model, name) if isinstance(name, str) and name in known else None
    if wanted is None:
        known += ["evaluation"] * (verb == "set")
        used = [one for one in known if MODELS[model].uses(one) or one == "evaluation"]
        remedy = suggestion(name, known) or f" Choose from: {', '.join(used)}."
        if others := models_using(str(name)):
            remedy = f" It is one of model {' or '.join(map(shown, others))}."
        raise InputError(
            f"{verb} {shown(name)}: model '{model}' has no such column or setting.{remedy}"
        )
    return wanted
