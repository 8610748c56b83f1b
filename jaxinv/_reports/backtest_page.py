"""The files that `backtest --out` writes."""

from jaxinv._backtest.comparison import PLAN, PLANNER, TEXTBOOK, TODAY
from jaxinv._backtest.over_time import FROZEN
from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._reports import backtest, over_time, plots
from jaxinv._reports.folder import spreadsheet_csv
from jaxinv._reports.formats import Formats
from jaxinv._reports.page import Notes, Plot, listing_of, render

_MOST_TARGETS, _MOST_MISSES = 500, 25
_COLOURS = {PLAN: plots.MAIN, TODAY: plots.ACCENT, TEXTBOOK: plots.SOFT, PLANNER: "#2f855a"}
_COLOURS[FROZEN] = "#90b4dc"
_RULES = (
    "Shelves start full at the history's first period. Only the periods named above are counted.",
    "An order is filled in part if need be. The fill rate counts the units of all parts, also of "
    "those never asked for before.",
    "Savings are read off the curve in hindsight: they compare plans at the service that each "
    "achieved, or at its investment.",
)
_BY_DAY = "What is ordered in the evening meets demand a lead time later, and a day at the least."
_BY_PERIOD = f"A period's total is split into equal orders on random days. {_BY_DAY}"
_BY_DATE = f"Transactions are replayed by date. {_BY_DAY}"


def files(result: Result, network: Network) -> dict[str, str]:
    dated = network.history is not None and network.history.dated
    sections = [
        backtest.targets(result, network, _MOST_TARGETS),
        *(
            over_time.course(result, backtest.NAMES, _COLOURS)
            if "every" in result.backtest
            else [_curve(result)]
        ),
        backtest.plans(result),
        backtest.misses(result, network, _MOST_MISSES),
        listing_of(
            "The plan", result.plan, Formats(result.time_unit), "", [*network.parts.carried]
        ),
        Notes("How it was replayed", [_BY_DATE if dated else _BY_PERIOD, *_RULES]),
    ]
    subtitle, facts = backtest.subtitle(result, network), backtest.facts(result, network)
    return {
        "result.json": result.to_json() + "\n",
        "plan.csv": spreadsheet_csv(result.plan),
        "report.html": render("Backtest", subtitle, facts, sections, result.warnings),
    }


def _curve(result: Result) -> Plot:
    money = backtest.money_column(result)
    # Points far below every marked plan would squeeze those into a corner.
    lowest = min(0.5, result.plans["fill_rate_achieved"].min() - 0.1)
    curve = result.curve[result.curve["rule"].isin(_COLOURS)]
    shown = curve[(curve["fill_rate_achieved"] > lowest) & (curve[money] > 0)]
    x_label = "Investment" if money == "investment" else "Units in stock"
    with plots.drawing(x_label, "Achieved fill rate by units, %") as canvas:
        axes = canvas.axes
        for rule, line in shown.groupby("rule"):
            label = "At other targets" if rule == PLAN else None
            achieved, colour = 100 * line["fill_rate_achieved"], _COLOURS[str(rule)]
            axes.plot(line[money], achieved, ".-", color=colour, label=label)
        for row in result.plans.to_dict("records"):
            axes.plot(
                row[money],
                100 * row["fill_rate_achieved"],
                "D" if row["rule"] == TODAY else "o",
                color=_COLOURS[row["rule"]],
                markersize=9,
                label=backtest.NAMES[row["rule"]],
            )
        axes.axhline(100 * result.fill_rate, color=plots.MAIN, linestyle=":", linewidth=1)
        if (result.plans[money] > 0).all():
            canvas.use_log_x()
        plots.legend(canvas)
    note = "Each point is a plan, replayed. The dotted line is this plan's promise."
    return Plot("Achieved service against investment", canvas.image, note)
