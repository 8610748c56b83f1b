"""Brute force for problems with a `targets` table, from the rows as a user writes them."""

import itertools

import numpy as np

from tests.references import loss_networks, rationing, two_echelon


def loss_network_policies(network, part, most):
    """Stocks, costs, and each group's wait and unfilled share, up to `most` at each location."""
    parts, lanes, asks = network.parts, network.lanes, network.locations.asks
    rate, at = network.location_rate[part], network.groups.location
    rows = []
    for stock in itertools.product(range(most + 1), repeat=len(asks)):
        shares = loss_networks.exact_shares(stock, rate * parts.lead_time[part], asks)
        cost = (
            parts.holding_cost[part] * sum(stock)
            + parts.emergency_cost[part] * rate @ shares[:, -1]
        )
        wait = shares[:, -1] * parts.emergency_time[part]
        for location, order in enumerate(asks):
            lateral = shares[location, 1 : 1 + len(order)]
            cost += rate[location] * lateral @ lanes.lateral_cost[location, list(order)]
            wait[location] += lateral @ lanes.lateral_time[location, list(order)]
        rows.append((stock, cost, wait[at], 1 - shares[at, 0]))
    return tuple(map(np.array, zip(*rows, strict=True)))


def rationing_policies(network, part, most):
    policies, costs, _ = rationing.all_policies(network, part, most)
    loads = network.rate[part] * network.parts.lead_time[part]
    refused = np.array([rationing.refused(policy[0], policy[1:], loads) for policy in policies])
    return policies[:, :1], costs, refused * network.parts.emergency_time[part], refused


def two_echelon_policies(network, part, most):
    rate, ship_time = network.location_rate[part, 1:], network.locations.ship_time[1:]
    pipelines = rate.sum() * network.parts.lead_time[part], rate * ship_time, rate / rate.sum()
    policies, costs, _ = two_echelon.all_policies(network, network.evaluation, part, most)
    # Given the depot, each base's measures depend on its own stock only.
    levels = range(most + 1)
    table = np.array(
        [
            [
                two_echelon.shelves(network.evaluation, *pipelines, [depot, *[s] * len(rate)])
                for s in levels
            ]
            for depot in levels
        ]
    )
    at = network.groups.location
    backorders, _, fill_rate = table[policies[:, :1], policies[:, at], :, at].transpose(2, 0, 1)
    return policies, costs, backorders / rate[at - 1], 1 - fill_rate


POLICIES = {
    "single-site": loss_network_policies,
    "pooling": loss_network_policies,
    "rationing": rationing_policies,
    "two-echelon": two_echelon_policies,
}


def tables_and_limits(network, targets, classes, most, owned=None):
    """What `portfolios.least_cost` takes. `classes` holds each part's value of the column Class.

    For max_changes, today's plan must have no critical levels.
    """
    groups, locations = network.groups, network.locations.name

    def has_part(row, part):
        return row.get("sku", network.parts.sku[part]) == network.parts.sku[part] and (
            row.get("Class", classes[part]) == classes[part]
        )

    def demand_in(row):
        of_part = [has_part(row, part) for part in range(len(classes))]
        of_group = [
            row.get("group", group) == group and row.get("location", locations[at]) == locations[at]
            for group, at in zip(groups.name, groups.location, strict=True)
        ]
        return network.rate * np.outer(of_part, of_group)

    waits = zip(groups.name, groups.max_wait, strict=True)
    targets = [
        *targets,
        *({"group": name, "max_wait": wait} for name, wait in waits if wait < np.inf),
    ]
    tables = []
    for part in range(len(classes)):
        stock, cost, wait, unfilled = POLICIES[network.model](network, part, most)
        allowed = stock.sum(axis=1) >= (0 if owned is None else owned[part])
        usage, limits = [], []
        for row in targets:
            demand = demand_in(row)
            value = demand * network.parts.price[:, None]
            if has_part(row, part):
                places = [row.get("location", name) == name for name in locations]
                here = stock[:, places]
                if "max_cover" in row:
                    rate = network.location_rate[part]
                    rate = np.where(locations == "depot", rate.sum(), rate)[places]
                    floor = np.maximum(network.stock_limits.least[part, places], 1)
                    allowed &= ((here <= floor) | (here <= row["max_cover"] * rate)).all(axis=1)
                allowed &= (
                    (here >= row.get("min_stock", 0)) & (here <= row.get("max_stock", most))
                ).all(axis=1)
            if "max_changes" in row:
                places = [row.get("location", name) == name for name in locations]
                changed = stock != network.today.stock[part]
                if network.model == "rationing":
                    changed |= rationing.all_policies(network, part, most)[0][:, 1:].any(1)[:, None]
                usage.append(changed[:, places].sum(axis=1) * has_part(row, part))
                scope = sum(places) * sum(has_part(row, each) for each in range(len(classes)))
                limits.append(row["max_changes"] * scope + 1e-9)
            for name, term in (
                (
                    ("max_wait", wait @ demand[part] / demand.sum()),
                    ("max_backorders", wait @ demand[part]),
                    ("min_fill_rate", unfilled @ demand[part] / demand.sum()),
                    ("min_value_fill_rate", unfilled @ value[part] / value.sum()),
                )
                if demand.any()
                else ()
            ):
                if name in row:
                    usage.append(term)
                    limits.append(1 - row[name] if name.startswith("min_") else row[name])
        tables.append((stock[allowed], cost[allowed], np.column_stack(usage)[allowed]))
    return tables, np.array(limits)
