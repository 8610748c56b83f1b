"""The HTML reports in headless Chromium, opened as local files."""

import html
import itertools
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._problem.problem import network_of
from jaxinv._reports.frontier import frontier_page
from jaxinv._reports.report import result_page
from jaxinv._reports.sweep import sweep_page
from tests.reports.helpers import LINES

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(
    CHROMIUM is None, reason="Chromium is not on PATH; on Debian: apt-get install chromium"
)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
# Added to a page: acts as a reader would, and leaves what it saw in the document.
READER = """<script>addEventListener("load", () => {
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const named = (nodes, name) => nodes.find((node) => node.innerText.startsWith(name));
  const table = named(all("section.listing"), "The ");
  const rows = () => all("tbody tr", table).map((row) => [...row.cells].map((c) => c.textContent));
  const position = () => table.querySelector(".position").textContent;
  const click = (name) => named(all("button", table), name).click();
  const search = (words) => {
    table.querySelector("input").value = words;
    table.querySelector("input").dispatchEvent(new Event("input"));
  };
  const seen = {
    title: document.title,
    sections: all("h2").map((heading) => heading.textContent),
    images: all("img").map((image) => image.naturalWidth > 0),
    fetched: performance.getEntriesByType("resource").length,
    links: all("[src], [href]").map((n) => (n.src || n.getAttribute("href")).split(":")[0]),
    overflows: document.documentElement.scrollWidth > innerWidth,
  };
  STEPS
  document.body.textContent = `SEEN${JSON.stringify(seen)}SEEN`;
});</script>"""


@pytest.fixture
def browse(tmp_path):
    def open_page(page, steps=""):
        path = tmp_path / "report.html"
        path.write_text(page.replace("</body>", READER.replace("STEPS", steps)), encoding="utf-8")
        profile = f"--user-data-dir={tmp_path / 'profile'}"
        arguments = [CHROMIUM, *FLAGS, profile, "--dump-dom", path.as_uri()]
        done = subprocess.run(arguments, capture_output=True, encoding="utf-8", timeout=300)
        found = re.search("<body>SEEN(.*)SEEN", done.stdout)
        assert found, f"the page's scripts did not finish: {done.stderr}"
        seen = json.loads(html.unescape(found[1]))
        assert seen["fetched"] == 0
        assert set(seen["links"]) <= {"data", "#warnings"}
        assert not seen["overflows"]
        return seen

    return open_page


def test_thirty_thousand_rows_are_paged_searched_sorted_and_printed(browse, planned):
    parts = [{"sku": f"part {number}"} for number in range(10_000)]
    stock = np.arange(30_000).reshape(-1, 3) % 7
    stock[4321, 1] = 1200
    history = pd.DataFrame({"lower_bound": [900, 1400, 1450], "upper_bound": [np.inf, 1600, 1500]})
    _, network, result = planned(
        parts,
        ["North", "South", "West"],
        stock,
        today=[{"sku": "part 0", "location": "North", "stock": 9}],
        lower_bound=1450,
        gap=50 / 1450,
        warnings=("Mind the gap.",),
        _details={"history": history, "buy_list": LINES},
    )
    seen = browse(
        result_page(result, network),
        """seen.drawn = all("tr").length;
        click("Next"); seen.second = [position(), rows()[0]];
        click("Stock"); click("Stock"); seen.most = rows()[0];
        click("Part"); click("Part"); seen.last = rows()[0][0];
        search("SOUTH 4321"); seen.found = rows();
        search("nothing"); seen.none = position();
        search("west"); dispatchEvent(new Event("beforeprint"));
        seen.printed = [rows().length, position()];
        dispatchEvent(new Event("afterprint")); seen.after = rows().length;""",
    )
    assert seen["sections"] == [
        *("Service against target", "Cost a day, by kind", "Against today's stock"),
        *("Buy list", "What less waiting would cost", "The plan"),
        *("How the search closed in", "Assumptions", "Warnings"),
    ]
    assert seen["images"] == [True]
    assert seen["drawn"] < 200
    assert seen["second"] == ["Rows 51 to 100 of 30,000", ["part 16", "West", "1", "50.00%"]]
    assert seen["most"] == ["part 4321", "South", "1,200", "99.92%"]
    assert seen["last"] == "part 9999"
    assert seen["found"] == [seen["most"]]
    assert seen["none"] == "No row matches"
    assert seen["printed"] == [2000, "Rows 1 to 2,000 of 10,000 that match, among 30,000"]
    assert seen["after"] == 50


def test_each_parts_history_is_drawn_with_its_forecast(browse):
    demand = {"</title>A": [4, 0, 8, 2, 9, 6, 5, 3], "B": [1, 0, 0, 0, 9, 2, 0, 0]}
    months = [f"2024-0{month}" for month in range(1, 9)]
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="month",
        parts=[{"sku": sku, "price": 1} for sku in demand],
        history={
            "rows": pd.DataFrame(demand, months).T.reset_index(names="sku"),
            "skip": "2024-05",
        },
        defaults={"holding_rate": 0.02, "lead_time": 1, "stock": 5},
    )
    steps = """const drawn = named(all("section.listing"), "History");
        seen.hints = all("svg", drawn).map((svg) => all("title", svg).map((t) => t.textContent));"""
    seen = browse(result_page(jaxinv.evaluate(problem), network_of(problem)), steps)
    assert seen["hints"][1][1:4] == ["2024-01: 1", "2024-05", "2024-06: 2"]
    mean, low, high = map(float, re.findall(r"[\d.]+", seen["hints"][0][-1]))
    assert low < 2 < mean < 6 < high


def test_names_stay_text(browse, planned, awkward_names):
    markup = awkward_names[-2]
    parts = [{"sku": name, markup: name} for name in awkward_names]
    today = [{"sku": markup, "location": markup, "stock": 5}]
    stock = [[1, 1]] * len(parts)
    _, network, result = planned(parts, [markup, "B"], stock, today, warnings=(markup,))
    seen = browse(
        result_page(result, network),
        """seen.rows = rows(); seen.warning = document.querySelector("#warnings li").textContent;
        seen.heading = all("th", table).at(-1).innerText;""",
    )
    assert (seen["title"], seen["images"]) == ("Stock plan", [])
    assert [row[0] for row in seen["rows"][::2]] == awkward_names
    assert [row[-1] for row in seen["rows"][::2]] == awkward_names
    assert seen["warning"] == seen["heading"] == seen["rows"][0][1] == markup


def scenarios(**axes):
    table = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
    table.insert(0, "scenario", table.index)
    cost = 1000.0 + table.index
    table = table.assign(status="feasible", cost=cost, lower_bound=cost / 1.01, gap=0.01)
    table.loc[0, ["status", "cost", "lower_bound", "gap"]] = ["infeasible", *[np.nan] * 3]
    return table


def test_a_sweep_has_a_plot_for_each_thing_that_varies(browse):
    axes = {
        "set.max_wait": np.array([0, 1, 2]) / 24,
        "scale.rate": np.linspace(0.5, 2, 150),
        "set.evaluation": ["exact", "$<b>^$"],
        "set.lead_time": [14],
    }
    seen = browse(sweep_page(scenarios(**axes), "pooling", "day"), "seen.row = rows()[0];")
    assert seen["images"] == [True] * 3
    assert seen["row"] == ["0", "0", "0.5", "exact", "14 days", "infeasible", "", "", ""]


def test_a_frontier_is_plotted_and_listed(browse):
    table = scenarios(**{"set.max_wait": np.array([0, 1, 2, 4]) / 24})
    seen = browse(frontier_page(table, "set.max_wait", "pooling", "day"), "seen.rows = rows();")
    assert seen["images"] == [True]
    assert seen["rows"][-1] == ["3", "4 hours", "feasible", "1,003.0", "993.07", "1%"]
