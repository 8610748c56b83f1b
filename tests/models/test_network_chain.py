"""The Markov chain of model `network`, against closed forms and a plain event simulation."""

import numpy as np
import pytest
from scipy import stats

import jaxinv
from jaxinv._models.network import chain, model
from jaxinv._problem.problem import network_of
from tests.references import loss_networks, two_echelon
from tests.references.network import Tree

NAMES, LEAD_TIME, WITHIN = "ABCD", 2.0, np.array([0, 0.5, 3])


def network(rate, supplier=None, ship_time=None, asks=None, unmet="wait", defaults=(), **given):
    locations = [
        {
            "location": NAMES[at],
            "supplier": NAMES[supplier[at]] if supplier and supplier[at] >= 0 else None,
            "ship_time": ship_time and ship_time[at],
            "asks": " > ".join(NAMES[each] for each in asks[at]) if asks else None,
        }
        for at in range(len(rate))
    ]
    defaults = dict(defaults) | ({"lateral_time": 0.1} if asks else {})
    problem = jaxinv.Problem(
        model="network",
        time_unit="day",
        parts=[{"sku": "a", "holding_cost": 1, "lead_time": LEAD_TIME}],
        locations=locations,
        demand=[{"sku": "a", "location": NAMES[at], "rate": r} for at, r in enumerate(rate)],
        settings={"unmet": unmet},
        defaults=defaults | ({"emergency_time": 1} if unmet == "emergency" else {}),
        targets=[{"min_fill_rate": 0.9}],
        **given,
    )
    return network_of(problem)


def service(network, stock, lot=None, reserve=None):
    policy = [*stock, *(lot or [1] * len(stock)), *(reserve or [0] * len(stock))]
    return chain.Chain(network, 0, np.array(policy)).service(WITHIN)


def close(value):
    return pytest.approx(value, abs=2e-6)


@pytest.mark.parametrize(("stock", "rate"), [(0, 0.4), (3, 1), (70, 30)])
def test_one_location_with_emergencies_has_erlangs_loss(stock, rate):
    found = service(network([rate], unmet="emergency"), [stock])
    loss = loss_networks.erlang_loss(stock, rate * LEAD_TIME)
    assert (found.unfilled[0], found.emergency[0]) == close((loss, loss))
    assert found.orders[0] / rate == close(1 - loss)
    assert found.on_hand[0] == pytest.approx(stock - (1 - loss) * rate * LEAD_TIME, abs=1e-4)
    assert not found.overdue.any()


@pytest.mark.parametrize("stock", [0, 1, 4])
def test_one_location_with_backorders_has_palms_law_and_higas_waits(stock):
    found, load = service(network([1.2]), [stock]), 1.2 * LEAD_TIME
    expected = two_echelon.shelf(two_echelon.poisson_law(load), stock)
    assert (found.backorders[0], found.on_hand[0], 1 - found.unfilled[0]) == close(expected)
    # A customer still waits if the orders up to its own that are out, less the later ones that
    # are in, exceed the stock.
    out = np.exp(-WITHIN[1:] / LEAD_TIME)
    net = stats.skellam(load * out, 1.2 * WITHIN[1:] - load * (1 - out))
    late = out * net.sf(stock - 1) + (1 - out) * net.sf(stock)
    assert found.overdue[0] == close([found.unfilled[0], *late])


def test_laterals_with_emergencies_give_the_chain_of_pooling():
    rate, asks, stock = np.array([0.3, 0.9, 0.5]), [[1, 2], [2], []], [2, 1, 3]
    found = service(network(rate, asks=asks, unmet="emergency"), stock)
    shares = loss_networks.exact_shares(stock, rate * LEAD_TIME, asks)
    assert np.c_[1 - found.unfilled, found.borrowed, found.emergency] == close(shares)


@pytest.mark.parametrize(("centre", "ship_time"), [(0, 0.5), (1, 0), (15, 0.5)])
def test_a_centre_shares_its_backorders_binomially(centre, ship_time):
    """METRIC's exact law holds for any ship times if the centre is never or always empty."""
    rate, stock = np.array([0.2, 0.15]), [centre, 1, 2]
    found = service(network([0, *rate], [-1, 0, 0], [None, ship_time, ship_time]), stock)
    pipelines = rate.sum() * LEAD_TIME, rate * ship_time, rate / rate.sum()
    backorders, on_hand, filled = two_echelon.shelves("exact", *pipelines, stock)
    assert found.on_hand == close(on_hand)
    assert found.backorders[1:] == close(backorders[1:])
    assert 1 - found.unfilled[1:] == close(filled[1:])


def test_a_lot_that_comes_at_once_leaves_a_uniform_position():
    supply = [{"location": "A", "lead_time": 0}]
    found = service(network([2], supply=supply), [3], lot=[5])
    # The position is -1 to 3. At 0 a customer waits for the next; at -1 one sets off the order.
    assert (found.on_hand[0], found.backorders[0], found.orders[0]) == close((1.2, 0.2, 0.4))
    assert found.unfilled[0] == close(0.4)
    assert found.overdue[0] == close(0.2 * np.exp(-2 * WITHIN))


@pytest.mark.parametrize(
    ("supplier", "asks", "unmet", "stock", "lot", "reserve"),
    [
        ([-1, 0, 0], [[], [2, 0], [1]], "wait", [4, 1, 2], [3, 1, 1], [1, 0, 1]),
        ([-1, 0, 1], [[2], [], [0]], "wait", [2, 1, 1], [2, 1, 1], [0, 1, 0]),
        ([-1, 0, -1], [[2], [0, 2], [1]], "emergency", [2, 2, 3], [2, 1, 3], [1, 1, 1]),
    ],
)
def test_the_chain_agrees_with_a_plain_event_simulation(supplier, asks, unmet, stock, lot, reserve):
    rate, count, rng = np.array([0.2, 0.3, 0.15]), 60_000, np.random.default_rng(0)
    ship_time = [0.7 if each >= 0 else None for each in supplier]
    found = service(network(rate, supplier, ship_time, asks, unmet), stock, lot, reserve)

    sites = [
        {"supplier": supplier[at], "asks": [(each, turn) for turn, each in enumerate(asks[at])]}
        | {"stock": stock[at], "lot": lot[at], "reserve": reserve[at]}
        for at in range(3)
    ]
    times = rng.exponential(1 / rate.sum(), count).cumsum()
    homes = rng.choice(3, count, p=rate / rate.sum())
    tree = Tree(
        sites,
        lambda _, now: now,
        lambda site, now: now + rng.exponential(ship_time[site] or LEAD_TIME),
        1 if unmet == "emergency" else None,
    ).run(zip(times.tolist(), homes.tolist(), [1] * count, strict=True), times[-1])
    site, how, _, _, wait = map(np.array, zip(*tree.deliveries, strict=True))
    waited = wait * (how == "backorder")
    kinds = how != "shelf", how == "emergency", *((how == "lateral") & (wait == [[0], [1]]))
    shares = [np.bincount(site, each) for each in (*kinds, *(waited > WITHIN[:, None]))]
    borrowed = np.pad(found.borrowed, ((0, 0), (0, 2 - found.borrowed.shape[1])))
    expected = np.c_[found.unfilled, found.emergency, borrowed, found.overdue]
    assert np.transpose(shares / np.bincount(site)) == pytest.approx(expected, abs=0.01)
    on_hand, orders = (
        np.array([tree.sums[name][at] for at in range(3)]) / times[-1]
        for name in ("on_hand", "reorders")
    )
    assert on_hand == pytest.approx(found.on_hand, abs=0.02)
    assert orders * np.less(supplier, 0) == pytest.approx(found.orders, rel=0.02)
    assert np.bincount(site, waited) / times[-1] == pytest.approx(found.backorders, abs=0.004)


def test_a_part_without_demand_keeps_its_stock():
    busy = network([1, 1])
    found = service(busy.__class__(**vars(busy) | {"rate": 0 * busy.rate}), [2, 0])
    assert found.on_hand.tolist() == [2, 0]
    assert not np.any([found.unfilled, found.backorders, found.orders])


@pytest.mark.parametrize(
    ("defaults", "text"),
    [
        ({"variance_to_mean": 2}, "needs Poisson demand"),
        ({"review_period": 1}, "a review_period is given"),
        ({"lead_time_sd": 1}, "a lead_time_sd is given"),
    ],
)
def test_what_has_no_chain_is_refused(defaults, text):
    with pytest.raises(jaxinv.InputError, match=f"{text}.*approximate"):
        model.build(network([1], unmet="emergency", defaults=defaults, evaluation="exact"))


def test_a_chain_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(chain, "MOST_STATES", 2000)
    with pytest.raises(jaxinv.InputError, match=r"part 'a' is too large.*2,000 states"):
        service(network([0, 2, 2], [-1, 0, 0], [None, 1, 1]), [1, 1, 1])
