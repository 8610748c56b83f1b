"""Suppliers, asks, supply times and windows, as the model `network` reads them."""

import numpy as np
import pytest

import jaxinv
from jaxinv._problem.problem import observed_network
from scripts.dealer import example_files

SITES = [
    {"location": "hub"},
    {"location": "north", "supplier": "hub", "ship_time": 2, "asks": "van > hub"},
    {"location": "van", "supplier": "north", "ship_time": 1},
]


def problem(change=(), row=1, **given):
    sites = [site | dict(change) if at == row else site for at, site in enumerate(SITES)]
    usual = {
        "model": "network",
        "time_unit": "day",
        "parts": [{"sku": "A", "lead_time": 30}, {"sku": "B", "lead_time": 60}],
        "locations": sites,
        "lanes": [{"from": at, "to": "north", "lateral_time": 0.5} for at in ("van", "hub")],
        "targets": [{"min_fill_rate": 0.9}, {"min_fill_rate": 0.98, "within": "24 hours"}],
        "defaults": {"holding_cost": 1, "rate": 0.1},
    }
    return jaxinv.Problem(**usual | given)


def read(*arguments, **given):
    return observed_network(problem(*arguments, **given))


def test_the_tree_is_as_listed_and_nobody_asks_by_default():
    network = read()
    assert network.locations.supplier.tolist() == [-1, 0, 1] and not network.warnings
    assert network.locations.asks == ((), (2, 0), ())
    assert [target.within for target in network.targets] == [None, 1]
    assert "98% within 1 day" in network.targets[1].in_words("day")
    assert network.cover.rate[0] == pytest.approx([0.3, 0.2, 0.1])


def test_a_branchs_lead_time_is_its_ship_time_unless_a_row_names_it():
    supply = [
        {"lead_time_sd": 5, "review_period": 7},
        {"sku": "A", "lead_time": 40},
        {"sku": "B", "location": "van", "lead_time": 3, "lead_time_sd": 1},
    ]
    given = problem(supply=supply)
    times = observed_network(given).supply_times
    assert times.lead_time.tolist() == [[40, 2, 1], [60, 2, 3]]
    assert times.lead_time_sd.tolist() == [[5, 0, 0], [5, 0, 1]]
    assert (times.review_period == 7).all()
    changed = observed_network(given.changed(set={"lead_time": 9}, scale={"ship_time": 2}))
    assert changed.supply_times.lead_time.tolist() == [[9, 4, 2], [9, 4, 6]]


def test_purchases_say_nothing_of_shipments_between_locations():
    receipts = [{"sku": "A", "ordered": "2025-01-01", "received": "2025-03-02"}] * 20
    lead_time = read(receipts=receipts).supply_times.lead_time
    assert lead_time[0, 0] > 55 and lead_time[:, 1:] == pytest.approx(np.array([[2, 1]] * 2))


def test_only_the_windows_that_there_are_change():
    targets = observed_network(problem().changed(set={"within": "2 days"})).targets
    assert [target.within for target in targets] == [None, 2]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"change": {"supplier": "van"}}, r"circle: 'north' by 'van' .*row 2.*row 3"),
        ({"change": {"supplier": "north"}}, r"circle: 'north' by 'north' .*row 2"),
        ({"change": {"supplier": "hubb"}}, r"row 2.*'hubb' is not among .*mean 'hub'"),
        ({"change": {"supplier": "hub > van"}}, r"row 2.*one supplier"),
        ({"change": {"ship_time": None}}, r"row 2, column 'ship_time': the value is missing"),
        ({"change": {"asks": "south"}}, r"row 2.*'south' is not among"),
        ({"change": {"asks": "north"}}, r"row 2.*asks itself"),
        ({"change": {"asks": "hub > hub"}}, r"row 2.*asked twice"),
        ({"change": {"asks": "hub"}, "row": 2}, r"row 3.*missing from 'hub' to 'van'"),
        ({"lanes": None}, r"row 2, column 'asks': lateral_time is missing"),
        ({"settings": {"unmet": "emergency"}}, r"'emergency_time' is missing"),
        ({"targets": [{"max_wait": 1, "within": 1}]}, r"row 1.*only a min_fill_rate"),
        ({"model": "reorder-point"}, r"row 2, column 'within': only model 'network'"),
    ],
)
def test_a_fault_names_its_row(given, message):
    with pytest.raises(jaxinv.InputError, match=message):
        problem(**given)


def test_a_model_names_the_one_that_uses_a_column():
    parts = [{"sku": "A", "lead_time": 9, "MOQ": 5, "order_cost": 20, "pack_size": 1}]
    lots, lanes, supplier = sorted(
        read(
            model="two-echelon",
            parts=parts,
            targets=[{"min_fill_rate": 0.9}],
            locations=[SITES[2] | {"supplier": "depot"}],
            lanes=None,
            defaults={"holding_cost": 1, "rate": 1, "lateral_time": 1},
        ).warnings,
        key=lambda text: ("MOQ" not in text, "lateral" not in text),
    )
    assert "not use 'MOQ', order_cost, so" in lots and "'network', 'reorder-point' would" in lots
    assert "[defaults]" in lanes and "'pooling'" in lanes
    assert "'fleet', 'network' would" in supplier


def test_a_column_that_a_setting_turns_off_gets_a_warning():
    given = problem(defaults={"holding_cost": 1, "rate": 1, "emergency_time": 2})
    assert 'without unmet = "emergency"' in observed_network(given).warnings[0]
    assert not observed_network(given.changed(set={"unmet": "emergency"})).warnings


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ({"change": {"ship_time": 3}, "row": 0}, "row 1, column 'ship_time': this has no effect"),
        ({"change": {"asks": None}}, "lateral_time has no effect, since no location asks"),
        ({"targets": [{"min_fill_rate": 0.9, "within": 0.1}]}, "No lateral arrives within 0.1 day"),
        (
            {
                "locations": [*SITES, {"location": "nort", "supplier": "hub", "ship_time": 1}],
                "demand": [{"sku": "A", "location": "north", "rate": 1}],
                "defaults": {"holding_cost": 1},
            },
            "row 4, column 'location': 'nort' has no demand",
        ),
        ({"parts": [{"sku": "A", "lead_time": 9, "backorder_cost": 4}]}, "'reorder-point' would"),
    ],
)
def test_what_has_no_effect_gets_one_warning(given, warning):
    assert [warning in text for text in read(**given).warnings] == [True]


def test_the_dealer_example_is_what_its_script_writes(configs):
    for name, content in example_files().items():
        assert (configs / "dealer" / name).read_text() == content
