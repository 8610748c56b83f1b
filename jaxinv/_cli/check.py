"""jaxinv check"""

from jaxinv._cli import options
from jaxinv._cli.streams import show, show_json, warn
from jaxinv._cli.work import working
from jaxinv._reports.text import counted


def check(
    path: options.ProblemFile,
    overrides: options.Set = None,
    factors: options.Scale = None,
    as_json: options.Json = False,
) -> None:
    """Validate a problem without solving it."""
    with working():
        from jaxinv import _models
        from jaxinv._core.result import FORMAT
        from jaxinv._problem.problem import network_of

        network = network_of(options.load_problem(path, overrides, factors))
        model = _models.build(network)
    counts = {
        "part": len(network.parts.sku),
        "location": len(network.locations.name),
        "group": len(network.groups.name),
    }
    warnings = list(dict.fromkeys([*network.warnings, *model.warnings]))
    if as_json:
        show_json(
            {
                "format": FORMAT,
                "model": network.model,
                "evaluation": model.evaluation,
                "time_unit": network.time_unit,
                "counts": {f"{noun}s": count for noun, count in counts.items()},
                "warnings": warnings,
            }
        )
    else:
        sizes = ", ".join(counted(count, noun) for noun, count in counts.items())
        show(f"The problem is valid: {network.model}, {model.evaluation} evaluation, {sizes}.")
    warn(warnings)
