"""Expected values are reference figures, `two-echelon`, and brute force in references/fleet.py."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxinv
from jaxinv import _models
from jaxinv._models.fleet import policies
from jaxinv._models.fleet.bounds import relaxation
from jaxinv._models.fleet.bounds.cells import Cells
from jaxinv._models.fleet.bounds.relaxation import relax
from jaxinv._models.fleet.bounds.tabulation import tabulate
from jaxinv._models.fleet.structure.pipelines import Moments
from jaxinv._models.fleet.walk import batched
from jaxinv._problem.problem import network_of
from jaxinv._runtime.settings import own_settings
from tests.models.fleet_helpers import by_point, problem_of, rows_of
from tests.references.fleet import DEPOT, Fleet, against_stock, small_fleet

BY_LOCATION = [
    {"location": "far", "min_fleet_availability": 0.93},
    {"location": "near", "min_fleet_availability": 0.9},
]
WHOLE_FLEET = [{"min_fleet_availability": 0.92}]
MOST = 3  # of the stocks that brute force tries


@pytest.mark.parametrize(
    ("evaluation", "expected"), [("metric", 0.055889), ("graves", 0.193631), ("exact", 0.202734)]
)
def test_sherbrookes_two_indentures_at_one_site(evaluation, expected):
    tables = {
        "parts": [{"sku": "unit", "lead_time": 1 / 16}, {"sku": "a"}, {"sku": "b"}],
        "structure": [{"sku": sku, "parent": "unit", "share": 0.5} for sku in "ab"],
        "demand": [{"sku": "unit", "location": "site", "rate": 16}],
        "defaults": {"lead_time": 1, "ship_time": 0, "holding_cost": 1},
    }
    stock = {("unit", DEPOT): 4, ("a", DEPOT): 10, ("b", DEPOT): 10}
    result = jaxinv.evaluate(problem_of(tables, None, evaluation, stock=rows_of(stock)))
    assert by_point(result, "backorders")["unit", "site"] == pytest.approx(expected, abs=5e-7)


def test_two_indentures_and_two_echelons(configs):
    problem = jaxinv.load(configs / "fleet" / "problem.toml")
    graves, metric = (
        jaxinv.evaluate(problem.changed(set={"evaluation": name})) for name in ("graves", "metric")
    )
    for result, expected in ((graves, [0.662405, 0.849993]), (metric, [0.645632, 0.791255])):
        found = by_point(result, "backorders")["pump"][["North", "South"]]
        np.testing.assert_allclose(found, expected, atol=5e-7)
    np.testing.assert_allclose(graves.locations["availability"], [0.892646, 0.930422], atol=5e-7)
    pump = graves.assemblies.iloc[0]
    assert pump["systems_down"] == pytest.approx(6 * 0.107354 + 12 * 0.069578, abs=1e-5)
    assert pump[["for_repair", "for_transport", "for_component"]].sum() == pytest.approx(
        pump["systems_down"]
    )


@pytest.mark.parametrize("evaluation", ["exact", "graves", "metric"])
def test_without_structure_it_is_two_echelon(evaluation):
    tables = {
        "time_unit": "year",
        "evaluation": evaluation,
        "parts": [{"sku": "a", "holding_cost": 9}, {"sku": "b", "holding_cost": 2}],
        "demand": [
            {"sku": sku, "location": site, "rate": rate}
            for sku, site, rate in (("a", "N", 9), ("a", "S", 4), ("b", "N", 3), ("b", "S", 12))
        ],
        "defaults": {"lead_time": 0.2, "ship_time": 0.03, "max_wait": 0.01, "pipeline_cost": 1}
        | {"local_repair_share": 0.3, "local_repair_time": 0.05, "penalty": 0.2},
    }
    expected = jaxinv.solve(jaxinv.Problem(model="two-echelon", **tables))
    handed_over = jaxinv.Problem(model="fleet", **tables)
    systems = [{"location": site, "systems": 5} for site in "NS"]
    own = jaxinv.Problem(model="fleet", locations=systems, **tables)
    for result in (jaxinv.solve(handed_over), jaxinv.evaluate(own, expected)):
        assert result.cost == pytest.approx(expected.cost)
        for column in ("stock", "fill_rate", "backorders"):
            np.testing.assert_allclose(result.plan[column], expected.plan[column], atol=1e-10)
    if evaluation == "exact":
        result = jaxinv.solve(own)
        assert (result.status, result.cost) == ("optimal", pytest.approx(expected.cost))


@pytest.mark.parametrize("evaluation", ["graves", "metric"])
def test_common_components_three_echelons_and_redundancy(evaluation):
    tables = small_fleet(0)
    tables["parts"][0] |= {"per_system": 3, "needed": 2}
    tables["locations"][1]["systems"] = 2  # the hub has systems of its own
    tables["demand"].append({"sku": "pump", "location": "hub", "rate": 4})
    reference = Fleet(tables, evaluation)
    stock = dict(zip(reference.points, [1, 1, 0, 0, 0, 0, 0, 1, 2, 0, 1, 0], strict=True))
    result = jaxinv.evaluate(problem_of(tables, None, evaluation, stock=rows_of(stock)))
    measures = reference.measures(stock)
    assert result.cost == pytest.approx(reference.cost(stock, measures))
    assert dict(by_point(result, "backorders")) == pytest.approx(
        {point: float(found[0]) for point, found in measures.items()}
    )
    expected = [reference.availability(measures, site) for site in result.locations["location"]]
    np.testing.assert_allclose(result.locations["availability"], expected)


@pytest.mark.parametrize(
    ("seed", "evaluation", "targets"),
    [
        (0, "graves", BY_LOCATION),
        (1, "metric", BY_LOCATION),
        (4, "graves", [{"max_backorders": 0.5}, BY_LOCATION[0]]),
        (3, "graves", WHOLE_FLEET),
    ],
)
def test_plans_and_bounds_agree_with_brute_force(seed, evaluation, targets):
    tables = small_fleet(seed, pipeline_holding=seed % 2 == 1)
    least = Fleet(tables, evaluation).least_cost(targets, MOST)
    result = jaxinv.solve(problem_of(tables, targets, evaluation), gap=0)
    assert result.plan["stock"].max() <= MOST
    assert (result.status, result.cost) == ("optimal", pytest.approx(least))


def test_limits_on_stock_and_owned_stock_agree_with_brute_force():
    tables = small_fleet(5)
    limits = [{"max_stock": MOST}, {"sku": "fan", "location": "near", "min_stock": 2}]
    owned = rows_of({("seal", "hub"): 5})
    problem = problem_of(tables, BY_LOCATION + limits, stock=owned, settings={"keep_owned": True})

    def allowed(stock):
        seals = sum(units for (sku, _), units in stock.items() if sku == "seal")
        return (seals >= 5) & (stock["fan", "near"] >= 2)

    result = jaxinv.solve(problem, gap=0)
    least = Fleet(tables).least_cost(BY_LOCATION, MOST, allowed)
    assert (result.status, result.cost) == ("optimal", pytest.approx(least))


@pytest.mark.parametrize("method", ["auto", "greedy", "lagrangian", "column-generation", "item"])
@pytest.mark.parametrize("targets", [BY_LOCATION, WHOLE_FLEET])
def test_every_method_as_on_a_large_fleet(monkeypatch, method, targets):
    monkeypatch.setattr(policies, "_MOST_POINTS_IN_A_ROW", 0)
    monkeypatch.setattr("jaxinv._models.fleet.pricing.MOST_BRANCHING_POINTS", 0)
    reference = Fleet(tables := small_fleet(1, pipeline_holding=True))
    least, result = (
        reference.least_cost(targets, MOST),
        jaxinv.solve(problem_of(tables, targets), method),
    )
    measures = reference.measures(dict(by_point(result, "stock")))
    assert all(reference.meets(measures, target) for target in targets)
    assert result.cost <= (1.02 if method == "auto" else 1.5) * least
    if method not in ("greedy", "item"):
        assert 0.7 * least <= result.lower_bound <= least


@pytest.mark.parametrize(
    ("seed", "targets"), [(0, BY_LOCATION), (2, BY_LOCATION), (3, [{"max_backorders": 0.5}])]
)
def test_the_searches_for_dear_units_come_near_brute_force(monkeypatch, seed, targets):
    monkeypatch.setattr(policies, "_MOST_POINTS_IN_A_ROW", 0)
    monkeypatch.setattr("jaxinv._models.fleet.pricing.MOST_BRANCHING_POINTS", 0)
    tables = small_fleet(seed, pipeline_holding=True)
    least = Fleet(tables).least_cost(targets, MOST)
    result = jaxinv.solve(problem_of(tables, targets))
    assert result.targets["met"].all()
    assert result.lower_bound <= least <= result.cost * (1 + 1e-9) <= 1.01 * least


@pytest.mark.parametrize("seed", range(8))
def test_both_bounds_are_below_every_policy_from_any_reference(seed, monkeypatch):
    random, tables = np.random.default_rng(seed), small_fleet(seed, seed % 2 == 1)
    reference = Fleet(tables)
    model = _models.build(network_of(problem_of(tables, BY_LOCATION)))
    multipliers, whole = random.lognormal(7, 1, 2), model.fleet.whole
    stock = reference.every_plan(MOST)
    measures = reference.measures(stock)
    with np.errstate(divide="ignore"):
        usage = [-np.log(reference.availability(measures, site)) for site in ("far", "near")]
    least = (
        reference.cost(stock, measures) + multipliers[0] * usage[0] + multipliers[1] * usage[1]
    ).min()
    prices = model.terms.prices(whole, model.rows, multipliers)

    def bound(service, out_of_time=False):
        return relax(whole, service, prices, lambda: out_of_time).bound[0]

    best, good = model.pricer.searched(whole, prices, model.pricer.start, lambda: False)
    wild = model.evaluator_of(whole, any_stock := random.integers(0, 4, (3, 4)))
    assert 0.95 * least <= tabulate(whole, good, prices, best, lambda: False)[0] <= least
    assert 0.9 * least <= tabulate(whole, good, prices, best, lambda: True)[0] <= least
    assert tabulate(whole, wild, prices, any_stock, lambda: False)[0] <= least
    assert 0.85 * least <= bound(good) <= least
    assert bound(wild) <= least
    assert 0.8 * least <= bound(good, out_of_time=True) <= least

    # As in a large fleet, where points whose spread is worth little get a smaller grid.
    monkeypatch.setattr(relaxation, "_FEW_POINTS", 0)
    for negligible in (0.1, 1e9):
        monkeypatch.setattr(relaxation, "_NEGLIGIBLE", negligible)
        assert 0.8 * least <= bound(good) <= least
        assert bound(wild) <= least


def test_backorders_lie_above_their_planes_on_every_cell():
    random, count = np.random.default_rng(0), 2000
    mean = random.lognormal(0, 1.5, count).clip(max=30)
    width, spread, height = mean * random.lognormal([[-2.5], [-1.5], [-3]], 1.5, (3, count))
    stock = np.floor(mean + random.normal(0.5, 1.5, count) * np.sqrt(mean + spread)).clip(0, 40)

    def corners(mean, width, spread, height, stock):
        unit = jnp.arange(2)
        cells = Cells(Moments(mean, 0), 0, width * unit, spread + height * unit, long=False)
        never = jnp.full((2, 4, 1, 1), -1e9)
        return cells.walk.least(
            lambda at: jnp.stack(cells.planes(at)), lambda _: never, stock, stock
        )[0]

    with own_settings():
        planes = np.asarray(jax.jit(batched(corners))(mean, width, spread, height, stock))
    for right, up in ((1, 0), (0, 1), (1, 1), (0.3, 0.6)):
        longer = mean + right * width
        backorders, variance, _ = against_stock(stock, longer, longer + spread + up * height)
        below = planes[..., 0, 0] @ np.outer([1 - up, up], [1 - right, right]).ravel()
        assert (np.array([backorders, variance - backorders]) + 1e-9 >= below.T).all()
        assert np.median(below[:, 0] / backorders) > 0.95


@pytest.mark.parametrize("most_in_a_row", [0, 64])
def test_rows_that_stand_for_no_stock_are_refused(monkeypatch, most_in_a_row):
    """A sweep fills the empty places of its pools with -1."""
    monkeypatch.setattr(policies, "_MOST_POINTS_IN_A_ROW", most_in_a_row)
    model = _models.build(network_of(problem_of(small_fleet(0), BY_LOCATION)))
    rows = np.concatenate([model.start, np.full_like(model.start, -1)])
    assert np.isfinite(model.columns(np.zeros(2, int), rows).cost).tolist() == [True, False]
    assert model.columns(np.zeros(1, int), rows[1:]).cost.tolist() == [np.inf]


def test_a_fitted_law_gives_components_no_demand_of_their_own():
    def with_orders_of(*skus):
        months = {f"2024-{month:02}": month % 3 for month in range(1, 13)}
        return jaxinv.Problem(
            model="fleet",
            time_unit="year",
            evaluation="graves",
            defaults={"holding_cost": 1, "lead_time": 0.1, "ship_time": 0.02},
            parts=[{"sku": "pump"}, {"sku": "seal"}],
            structure=[{"sku": "seal", "parent": "pump", "share": 0.25}],
            locations=[{"location": "base", "systems": 10}],
            history=[{"sku": sku, "location": "base", **months} for sku in skus],
        )

    problem = with_orders_of("pump")
    result = jaxinv.evaluate(problem, [{"sku": "pump", "location": "base", "stock": 0}])
    backorders, rate = by_point(result, "backorders"), network_of(problem).rate[0, 0]
    assert backorders["seal", "base"] == 0
    assert backorders["seal", "depot"] == pytest.approx(0.25 * rate * 0.1)
    with pytest.raises(jaxinv.InputError, match="'seal' has demand"):
        jaxinv.evaluate(with_orders_of("pump", "seal"), result)


def test_compound_demand_keeps_its_variance():
    """With no stock at the depot, the base has a whole resupply time's demand on order."""
    tables = {
        "parts": [{"sku": "a", "holding_cost": 1, "lead_time": 0.2}],
        "locations": [{"location": site, "systems": 50, "ship_time": 0.05} for site in "NS"],
        "demand": [{"sku": "a", "location": s, "rate": 24, "variance_to_mean": 5} for s in "NS"],
    }
    result = jaxinv.evaluate(problem_of(tables, stock=rows_of({("a", "N"): 12})))
    assert by_point(result, "backorders")["a", "N"] == pytest.approx(against_stock(12, 6, 30)[0])
    # An order is geometric with mean 3, so a unit is met as often as a whole order is.
    on_order = np.arange(12)
    met = stats.nbinom.pmf(on_order, 1.5, 0.2) @ (1 - (2 / 3) ** (12 - on_order))
    assert by_point(result, "fill_rate")["a", "N"] == pytest.approx(met)


def test_a_lead_time_demand_of_100000():
    tables = {
        "parts": [{"sku": "a", "holding_cost": 1, "lead_time": 1}],
        "locations": [{"location": site, "systems": 1000, "ship_time": 0.01} for site in "NS"],
        "demand": [{"sku": "a", "location": site, "rate": 50_000} for site in "NS"],
    }
    stock = {("a", DEPOT): 100_100, ("a", "N"): 550}
    result = jaxinv.evaluate(problem_of(tables, stock=rows_of(stock)))
    short = np.arange(1, 5000)
    mass = stats.poisson.pmf(100_100 + short, 100_000)
    mean, variance = short @ mass, short**2 @ mass - (short @ mass) ** 2
    expected = against_stock(550, 500 + mean / 2, 500 + mean / 4 + variance / 4)[0]
    assert by_point(result, "backorders")["a", "N"] == pytest.approx(expected, rel=1e-7)


def test_full_availability_is_out_of_reach():
    result = jaxinv.solve(problem_of(small_fleet(0), [{"min_fleet_availability": 1}]))
    assert result.status == "infeasible"
    assert "below 100%" in result.warnings[0]


def chain(count):
    return [{"sku": f"p{n + 1}", "parent": f"p{n}", "share": 1} for n in range(count)]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("structure", {"sku": "pump", "parent": "seal", "share": 0.1}, r"circle: .*row 3"),
        ("structure", {"sku": "fan", "parent": "fan", "share": 0.1}, r"circle: 'fan' of 'fan'"),
        ("structure", {"sku": "fan", "parent": "pump", "share": 0.9}, r"sum to .*row 1.*row 3"),
        ("demand", {"sku": "seal", "location": "far", "rate": 1}, r"row 4.*is a component of"),
        ("parts", {"sku": "x", "per_system": 2, "needed": 3}, r"row 4.*needed = 3"),
        ("locations", {"location": "x", "supplier": "x"}, r"circle: 'x' by 'x' .*row 4"),
        ("locations", {"location": "x", "supplier": "y"}, r"row 4.*'y' is not a location"),
        ("locations", {"location": "depot", "supplier": "hub"}, r"row 4.*has no supplier"),
        ("demand", {"sku": "fan", "location": "hub", "rate": 1}, r"'hub' has demand.*`systems`"),
    ],
)
def test_bad_input_names_its_rows(table, change, message):
    tables = small_fleet(0)
    tables[table].append(change)
    defaults = {"lead_time": 1, "ship_time": 0.1, "holding_cost": 1}
    with pytest.raises(jaxinv.InputError, match=message):
        jaxinv.solve(problem_of(tables, WHOLE_FLEET, defaults=defaults))


def test_a_default_supplier_is_not_the_depots():
    tables = small_fleet(0)
    for row in tables["locations"]:
        row["supplier"] = "depot" if row["location"] == "hub" else "hub"
    plan = [{"sku": "pump", "location": "hub", "stock": 1}]
    spelt_out = jaxinv.evaluate(problem_of(tables), plan)
    for row in tables["locations"]:
        row["supplier"] = "depot" if row["location"] == "hub" else None
    by_default = jaxinv.evaluate(problem_of(tables, defaults={"supplier": "hub"}), plan)
    assert by_default.fleet_availability == spelt_out.fleet_availability


def test_a_service_target_for_a_component_gets_a_warning():
    targets = [{"sku": "seal", "min_fill_rate": 0.9}, {"sku": "seal", "min_stock": 1}]
    (warning,) = network_of(problem_of(small_fleet(0), targets)).warnings
    assert "row 1" in warning and warning.endswith("for sku 'seal' holds with any stock.")


def test_limits_of_depth():
    def problem(indentures, echelons):
        sites = [
            {"location": f"s{n}", "supplier": f"s{n - 1}" if n else ""} for n in range(echelons - 1)
        ]
        tables = {
            "parts": [{"sku": f"p{n}"} for n in range(indentures)],
            "structure": chain(indentures - 1),
            "locations": sites,
            "demand": [{"sku": "p0", "location": sites[-1]["location"], "rate": 1}],
        }
        defaults = {"lead_time": 1, "ship_time": 0.1, "holding_cost": 1}
        return network_of(problem_of(tables, defaults=defaults))

    assert _models.build(problem(32, 16)).fleet.longest.max() == pytest.approx(32 + 1.5)
    for sizes, message in (((33, 2), "indenture 32"), ((2, 17), "echelon 16")):
        with pytest.raises(jaxinv.InputError, match=message):
            _models.build(problem(*sizes))


def test_exact_refuses_delays_that_depend_on_each_other():
    with pytest.raises(jaxinv.InputError, match=r"waits for 'seal' at '\w+' by two routes"):
        jaxinv.solve(problem_of(small_fleet(0), BY_LOCATION, "exact"))


def test_the_generator_is_seeded_and_has_what_was_asked_for():
    first, again, other = (
        network_of(jaxinv.synthetic_fleet(300, hubs=2, bases=5, common=0.3, seed=seed))
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first.rate, again.rate)
    assert not np.array_equal(first.parts.price, other.parts.price)
    fleet = _models.build(first).fleet
    assert (first.rate.shape[0], fleet.tree.ends, fleet.indentures.depth.max()) == (
        300,
        (1, 3, 8),
        2,
    )
    assert np.bincount(fleet.indentures.component).max() == 2
    with pytest.raises(jaxinv.InputError, match="hubs <= bases"):
        jaxinv.synthetic_fleet(hubs=3, bases=2)


@pytest.mark.parametrize("method", ["greedy", "auto"])
def test_no_time_at_all_gives_a_large_fleet_a_fair_plan(method):
    problem = jaxinv.synthetic_fleet(300, hubs=2, bases=5)
    result = jaxinv.solve(problem, method, time_limit=0)
    assert result.targets["met"].all()
    assert result.cost < 1.4 * jaxinv.solve(problem, "greedy").cost
    assert method == "greedy" or result.lower_bound > 0


def test_greedy_buys_nothing_where_the_owned_stock_meets_the_targets():
    tables = small_fleet(0, pipeline_holding=True)
    stock = [
        {"sku": row["sku"], "location": site, "stock": 9}
        for row in tables["parts"]
        for site in ("far", "near")
    ]
    problem = problem_of(tables | {"stock": stock}, BY_LOCATION).changed(set={"keep_owned": True})
    assert jaxinv.evaluate(problem).targets["met"].all()
    assert jaxinv.solve(problem, "greedy").plan["stock"].sum() == 9 * len(stock)
