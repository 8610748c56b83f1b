"""Locations, groups, lanes and asking orders."""

import pytest

from tests.problem.helpers import network, problem, refusal, sites, warned

REGULARS = {"D": "regular", "E": "regular"}


def demand(*rows, keys=("location",)):
    return [{"sku": "A", **dict(zip((*keys, "rate"), row, strict=True))} for row in rows]


def orders(read):
    names = read.locations.name
    return ["".join(names[list(order)]) for order in read.locations.asks]


def test_locations_come_from_demand_then_groups_and_an_absent_pair_has_no_demand():
    read = network(
        demand=demand(("b", "Y", 2), keys=("group", "location")),
        groups=[{"group": "a", "location": "X"}, {"group": "b"}, {"group": "c", "location": "X"}],
    )
    assert read.locations.name.tolist() == ["Y", "X"]
    assert (read.groups.location.tolist(), read.rate.tolist()) == ([1, 0, 1], [[0, 2, 0]])


def test_without_groups_each_location_is_one_and_may_hold_its_target():
    read = network(locations=sites("XY", max_wait={"Y": "6 hours"}), demand=demand(("Y", None)))
    assert read.groups.name.tolist() == ["X", "Y"]
    assert (read.groups.max_wait.tolist(), read.rate.tolist()) == ([0.5, 0.25], [[0, 0.1]])
    assert read.where("groups", 1, "max_wait") == "Problem, locations, row 2, column 'max_wait'"


def test_groups_named_by_demand_share_the_one_warehouse():
    read = network("single-site", demand=demand(("a", 1), ("b", 2), keys=("group",)))
    assert (read.locations.name.tolist(), read.location_rate.tolist()) == (["warehouse"], [[3]])


def test_the_depot_comes_first_and_has_no_group():
    read = network("two-echelon", {"ship_time": 3}, locations=sites(["X", "depot", "Y"]))
    assert read.locations.name.tolist() == ["depot", "X", "Y"]
    assert read.groups.location.tolist() == [1, 2]
    assert (read.locations.ship_time.tolist(), orders(read)) == ([0, 3, 3], ["", "", ""])


TWO_AT_X = [{"group": "a", "location": "X"}, {"group": "b", "location": "X"}]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"model": "single-site", "locations": sites("XY")}, "has one location"),
        ({"groups": TWO_AT_X, "demand": demand(("X", 1))}, "'X' has 2 groups"),
        ({"locations": sites("XY"), "demand": demand((1,), keys=())}, "'location' is missing"),
        ({"locations": sites("XY"), "groups": [{"group": "a"}]}, "'a' needs a location"),
        ({"demand": demand(("X", 1), ("X", 2))}, "duplicate of row 1"),
        ({"demand": demand(("X", 1), ("Y", 1), ("", 2))}, "location is missing"),
        (
            {"demand": demand(("a", "X", 1), ("a", "Y", 1), keys=("group", "location"))},
            "A group has one location",
        ),
        (
            {"model": "two-echelon", "defaults": {"ship_time": 1}, "demand": demand(("depot", 1))},
            "the depot has no demand",
        ),
        ({"locations": sites("AB", asks={"A": ["A"]})}, "row 1, column 'asks': 'A' asks itself"),
        ({"locations": sites("AB", asks={"A": "B > B"})}, "asked twice"),
        ({"locations": sites("AD", asks={"A": "D"}, role=REGULARS)}, "only mains"),
        ({"locations": sites("AB", role={"A": "hub"})}, "main or regular"),
        ({"locations": sites("AB"), "without": ["lateral_time"]}, "lateral_time is missing"),
    ],
)
def test_an_inconsistent_network_is_refused(given, words):
    assert words in refusal(problem, **given)


def test_a_slip_in_a_location_that_no_table_lists_gets_a_warning():
    read = network(demand=demand(("Liege", 1), ("Total", 2), ("LIEGE", 1)))
    assert warned(read, "'LIEGE'", "besides 'Liege'") and warned(read, "'Total'", "totals row")


def test_a_lane_holds_both_ways_unless_the_reverse_has_a_row():
    lanes = [
        {"from": "A", "to": "B", "lateral_time": 0.2},
        {"from": "A", "to": "C", "lateral_time": 0.3},
        {"from": "C", "to": "A", "lateral_time": 0.1},
    ]
    read = network(locations=sites("ABC"), lanes=lanes)
    assert read.lanes.lateral_time.tolist() == [[0, 0.2, 0.1], [0.2, 0, 1], [0.3, 1, 0]]
    assert orders(read) == ["CB", "AC", "AB"]


def test_ties_go_round_and_a_regular_follows_its_nearest_main():
    lanes = [{"from": "B", "to": "E", "lateral_time": 0.5}]
    read = network(locations=sites("ABCDE", role=REGULARS), lanes=lanes)
    assert orders(read) == ["BC", "CA", "AB", "ABC", "BCA"]


def test_named_orders():
    asks = {"A": "C > B", "B": [], "C": "[]", "D": "A", "E": ["B", "C"]}
    read = network(locations=sites("ABCDE", role=REGULARS, asks=asks))
    assert orders(read) == ["CB", "", "", "ACB", "BC"]


def test_only_lanes_that_are_asked_need_a_time():
    given = {"lanes": [{"from": "A", "to": "B", "lateral_time": 1}], "without": ["lateral_time"]}
    locations = sites("ABC", asks={"A": "B", "B": "A", "C": []})
    assert orders(network(locations=locations, **given)) == ["B", "A", ""]
    assert "from 'C' to 'A'" in refusal(problem, locations=sites("ABC"), **given)
    centres = network("timed-lateral", {"ship_time": 1}, locations=sites("ABC"), **given)
    assert orders(centres) == ["", "B", "A", ""]


def test_an_empty_groups_table_is_named_as_the_fault():
    message = refusal(network, groups=[], demand=[{"sku": "A", "rate": 1}])
    assert message.startswith("Problem, groups: there are 0 groups.")
