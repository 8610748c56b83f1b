"""What `scripts.benchmarks.gpu_shape` counts, on programs whose figures can be counted by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxinv
from jaxinv._runtime.programs import program
from jaxinv._sweeps import on_device
from scripts.benchmarks.counting import WIDE, counted
from scripts.benchmarks.gpu_shape import sized_for_h100


@program
def halved(values):
    """Three times over, each value is halved until it is at most 1."""

    def below_one(value):
        return lax.while_loop(lambda value: value > 1, lambda value: value / 2, value)

    ends = lax.map(lambda _: jax.vmap(below_one)(values), jnp.arange(3))
    return lax.cond(values[0] > 0, lambda: ends, lambda: -ends)


@program
def doubled(wide, narrow):
    return 2 * wide, lax.scan(lambda last, _: (2 * last, None), narrow, length=8)[0]


@program
def written(places):
    return jnp.zeros(3).at[places].set(places * 1.0, mode="drop")


def test_a_loop_waits_for_its_slowest_row():
    with counted() as tally:
        assert halved(np.array([3.0, 16.0])).tolist() == [[0.75, 1]] * 3
    counts = tally.launches, tally.trips, tally.branches
    assert [each.total() for each in counts] == [1, 3 * (4 + 1), 1]


def test_work_is_weighed_by_width():
    with counted() as tally:
        doubled(np.ones(WIDE), np.ones(WIDE // 2))
    assert tally.wide_share == pytest.approx(1 / (1 + 8 / 2)) and not tally.trips


@pytest.mark.parametrize(("places", "repeats"), [([0, 2, 2], 1), ([0, 1, 2], 0), ([0, 5, 5], 0)])
def test_repeated_indices_are_found(places, repeats):
    with counted() as tally:
        written(np.array(places))
    assert tally.repeats.total() == repeats


def test_a_compound_solve_seldom_waits_at_a_gpu_s_sizes(configs):
    problem = jaxinv.load(configs / "lumpy-history" / "problem.toml")
    problem = problem.changed(set={"demand_law": "compound"})
    with sized_for_h100(), counted() as tally:
        cost = jaxinv.solve(problem).cost
    assert cost == pytest.approx(jaxinv.solve(problem).cost, rel=1e-9)
    assert not tally.repeats and tally.waits.total() < 1000
    assert not any("compound" in place for place in tally.trips)


def test_a_gpu_s_branches_give_the_same_chains(configs):
    folder = configs / "air-carrier"
    given = jaxinv.load(folder / "problem.toml"), folder / "published-plan-2h.csv"
    with counted():
        cost = jaxinv.evaluate(*given).cost
    assert cost == pytest.approx(jaxinv.evaluate(*given).cost, rel=1e-12)


def test_lots_are_searched_alike_side_by_side(configs, monkeypatch):
    problem, rates = jaxinv.load(configs / "storeroom" / "problem.toml"), {"rate": [0.7, 1, 1.1]}
    alone = jaxinv.sweep(problem, scale=rates).scenarios["cost"]
    monkeypatch.setattr(on_device, "side_by_side", lambda *_: 4)
    assert jaxinv.sweep(problem, scale=rates).scenarios["cost"].tolist() == pytest.approx(alone)
