import numpy as np
import pytest

import jaxinv
from jaxinv._core.result import Result
from jaxinv._core.tables import group_table, plan_table
from jaxinv._problem.problem import network_of


@pytest.fixture(scope="session")
def planned():
    """A problem, its network and a made-up result with the given stock, [parts, locations]."""

    def build(parts, locations, stock, today=None, wait=0.1, **fields):
        problem = jaxinv.Problem(
            model="pooling",
            time_unit="day",
            parts=parts,
            locations=[{"location": name} for name in locations],
            demand=[{"sku": parts[0]["sku"], "location": name, "rate": 1} for name in locations],
            stock=today,
            defaults={"price": 10, "holding_rate": 0.001, "lead_time": 5, "max_wait": "3 hours"}
            | {"emergency_time": 2, "lateral_time": 0.5},
        )
        network = network_of(problem)
        stock = np.asarray(stock)
        groups = np.ones(len(locations))
        defaults = {
            "model": "pooling",
            "evaluation": "exact",
            "method": "auto",
            "time_unit": "day",
            "status": "feasible",
            "cost": 1500.0,
            "costs": {"holding": 1200.0, "emergency": 300.0},
            "groups": group_table(network, wait * groups, 4800 * groups),
            "plan": plan_table(network, {"stock": stock, "fill_rate": stock / (stock + 1)}),
        }
        return problem, network, Result(**defaults | fields)

    return build


@pytest.fixture(scope="session")
def awkward_names():
    return [
        "=1+1",
        "'=quoted",
        "@SUM(A1)",
        "-5",
        "a;=2+2",
        "007",
        "NA",
        'say "hi", twice',
        "Größe 轴承",
        "[bold]x[/red]",
        "red\x1b[31m",
        "</script><img src=x onerror=document.title='ran'>",
        "{{ 7 * 7 }} $x^$",
    ]
