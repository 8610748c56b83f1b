"""jaxinv check"""

from dataclasses import asdict
from typing import TYPE_CHECKING

from jaxinv._cli import options
from jaxinv._cli.streams import show, show_json, warn
from jaxinv._cli.work import stay_off_the_gpu, working
from jaxinv._reports.text import counted, number, printable

if TYPE_CHECKING:
    from jaxinv._problem.tables.summary import Spread, Summary


def check(
    path: options.ProblemFile,
    overrides: options.Set = None,
    factors: options.Scale = None,
    as_json: options.Json = False,
) -> None:
    """Validate a problem without solving it, and show how its tables were read."""
    stay_off_the_gpu()
    with working():
        from jaxinv import _models
        from jaxinv._core.result import FORMAT
        from jaxinv._problem.plausibility import implausible, remarkable
        from jaxinv._problem.problem import inputs_of, network_of, observed_network
        from jaxinv._problem.tables.summary import summaries

        problem = options.load_problem(path, overrides, factors)
        observed = observed_network(problem)
        tables = summaries(inputs_of(problem), observed)
        doubts = [*implausible(observed), *remarkable(observed)]
        network = network_of(problem)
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
                "tables": [asdict(table) for table in tables],
                "implausible": doubts,
                "warnings": warnings,
            }
        )
    else:
        sizes = ", ".join(counted(count, noun) for noun, count in counts.items())
        lines = [f"The problem is valid: {network.model}, {model.evaluation} evaluation, {sizes}."]
        lines += [line for table in tables for line in _lines(table)]
        lines += ["", "Values to check", *(f"  {doubt}" for doubt in doubts)] if doubts else []
        show("\n".join(map(printable, lines)))
    warn(warnings)


def _lines(table: "Summary") -> list[str]:
    from jaxinv._problem.faults import listed, shown

    named = (
        n if n == header else f"{n} from {shown(header)}" for n, header in table.columns.items()
    )
    dropped = "".join(f"; {count:,} dropped: {why}" for why, count in table.dropped.items())
    facts = {
        "Header": f"row {listed(table.header_rows, 10)}" * bool(table.header_rows),
        "Columns": ", ".join(named),
        "Unused": listed(table.unused, 30),
        "Rows": f"{table.rows:,} kept{dropped}",
        "Span": table.span,
        "Units": listed(table.units, 10),
        **{name: _spread(spread) for name, spread in table.values.items()},
        "Totals": ", ".join(
            f"{n.replace('_', ' ')} {round(t, 2):,.12g}" for n, t in table.totals.items()
        ),
    }
    width = max(map(len, facts))
    rows = (f"  {name:{width}}  {text}" for name, text in facts.items() if text)
    return ["", f"{table.table}: {table.source}", *rows]


def _spread(spread: "Spread") -> str:
    text = number(spread.least, 6)
    if spread.most > spread.least:
        text += f" to {number(spread.most, 6)}, median {number(spread.median, 6)}"
    return (
        text
        + f" [{spread.unit}]" * bool(spread.unit)
        + f"; {spread.empty:,} empty" * bool(spread.empty)
    )
