"""Seeded small problems of all models with shared targets, against brute force.

    python -m scripts.brute_force COUNT [FIRST_SEED]

Brute force tries every plan up to a few units at each place, with the plain NumPy evaluators of
tests/references. A solver may find a better plan beyond those, but never a bound above their best.
Model `network` has the seeds from 100,000, and its own evaluation of each policy.
All problems of a model have one shape, so that little compiles anew.
"""

import itertools
import sys
import time
import traceback
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import jaxinv
from jaxinv._models.network.model import build
from jaxinv._problem.problem import network_of
from tests.references import loss_networks, rationing, reorder_point, two_echelon
from tests.references.fleet import Fleet
from tests.references.portfolios import least_cost

MODELS = ("single-site", "pooling", "rationing", "two-echelon", "reorder-point", "fleet")
FIRST_NETWORK = 100_000
METHODS = ("auto", "auto", "auto", "column-generation", "lagrangian")
PLACES = ("X", "Y")
MOST = {"single-site": 7, "rationing": 6, "reorder-point": 5, "pooling": 4, "two-echelon": 4}
MOST |= {"fleet": 4, "network": 3}
ROUNDING = 2e-6  # a plan counts as optimal within 1e-6


class Policies(NamedTuple):
    stock: np.ndarray  # [N, locations]
    cost: np.ndarray
    wait: np.ndarray  # [N, 2]: at each of PLACES
    unfilled: np.ndarray
    unusual: np.ndarray | bool = False  # [N, locations]: a critical level above 0, or a lot above 1
    kept_only: np.ndarray | bool = False  # likewise: what only a level in force may be
    late: np.ndarray | None = None


class Case:
    """Each corner comes up often: zero prices and rates, tight caps, owned stock and the rest."""

    def __init__(self, seed):
        self.model, self.random = model_of(seed), np.random.default_rng(seed)
        self.method = self.pick(*METHODS)
        self.place = "group" if self.model in ("single-site", "rationing") else "location"
        self.has_depot = self.model in ("two-echelon", "fleet", "network")
        self.locations = ["depot"] * self.has_depot + [*PLACES]
        if self.place == "group":
            self.locations = [None]
        fitted = ("graves", "metric")
        choices = {"two-echelon": ("exact", "exact", *fitted), "fleet": fitted}
        choices["network"] = "approximate", "exact"
        self.evaluation = self.pick(*choices.get(self.model, ("exact",)))
        self.parts = [self.part(sku) for sku in ("a", "b", "c")[: 2 + (self.place == "group")]]
        self.rate = self.random.uniform(0.1, 0.9, (len(self.parts), 2))
        self.rate.flat[1:] *= self.random.random(self.rate.size - 1) > 0.15
        self.rate[0, 1] += 0.3 * (not self.rate[:, 1].any())
        quickest = min(part.get("emergency_time", 0) for part in self.parts)
        self.lateral_time, self.lateral_cost = quickest * self.pick(0, 0.2, 1), self.pick(0, 1, 9)
        self.rule, self.ratio = self.pick("fixed-lot", "min-max"), self.pick(1, 1, 2.5)
        self.owned = self.random.integers(0, 4, (len(self.parts), len(self.locations)))
        self.keep_owned = self.pick(False, False, False, True)
        self.targets = [*self.service_targets(), *self.stock_targets()]
        self.changes = self.pick(*[None] * 7, 0, 0.4, 0.7) if self.model != "fleet" else None
        self.deviation, self.review = self.pick(0, 0, 0.4), self.pick(0, 0, 0.5)
        if self.rule == "min-max" or any(part.get("order_cost") for part in self.parts):
            self.review = 0  # the model only approximates these
        self.budget = self.pick(*[None] * 18, "investment", "purchase")
        if self.model == "fleet" or not any(part["price"] for part in self.parts):
            self.budget = None
        if self.budget:
            self.amount = self.random.uniform(0.5, 3) * sum(part["price"] for part in self.parts)
            self.targets = [{"min_fill_rate": 0.8}, *self.stock_targets()]

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def part(self, sku):
        pick, uniform = self.pick, self.random.uniform
        price = pick(0, 1, 1, 1, 1) * uniform(2, 30)
        row = {"sku": sku, "price": price, "holding_cost": price / 5}
        row |= {"lead_time": pick(0, *[1] * 9) * uniform(0.3, 1.5)}
        row |= {"pipeline_holding": pick(False, True)}
        if self.model == "reorder-point":
            lots = {"order_cost": pick(0, 0, 4), "min_order": pick(1, 1, 3)}
            return row | lots | {"pack_size": pick(1, 1, 2), "backorder_cost": pick(0, 0, 6)}
        if self.has_depot:
            return row
        return row | {"emergency_time": pick(0, 1, 1, 2), "emergency_cost": pick(0, 0, 5)}

    def service_targets(self):
        uniform = self.random.uniform
        limits = {"min_fill_rate": uniform(0.4, 0.95), "max_wait": uniform(0.02, 0.3)}
        if any(
            part["price"] and rate.any() for part, rate in zip(self.parts, self.rate, strict=True)
        ):
            limits["min_value_fill_rate"] = uniform(0.4, 0.9)
        if self.has_depot or self.model == "reorder-point":
            limits["max_backorders"] = uniform(0.03, 0.5)
        for name in self.random.permutation(list(limits))[: self.pick(1, 2, 2)].tolist():
            scope = self.pick({}, {}, {self.place: "X"}, {self.place: "Y"}, {"sku": "a"})
            yield {name: limits[name]} | (scope if "value" not in name else {})

    def stock_targets(self):
        limits = {"min_stock": (1, 2), "max_stock": (0, 1, 2, 3, 4), "max_cover": (1, 4)}
        for name, values in limits.items():
            if self.random.random() < (0.55 if name == "max_stock" else 0.2):
                location = self.pick(*self.locations)
                scope = self.pick({}, {"sku": "b"}, {"sku": "a"}, {"location": location})
                yield {name: self.pick(*values)} | {key: at for key, at in scope.items() if at}

    def tables(self):
        times = {"lead_time_sd": self.deviation, "review_period": self.review}
        supply = (
            [{"sku": "a", **times}]
            if self.model == "reorder-point" and self.parts[0]["lead_time"]
            else None
        )
        cells = itertools.product(enumerate(self.parts), enumerate(PLACES))
        demand = [
            {"sku": part["sku"], self.place: place, "rate": self.rate[row, at]}
            for (row, part), (at, place) in cells
        ]
        defaults = {
            "pooling": {"lateral_time": self.lateral_time, "lateral_cost": self.lateral_cost},
            "two-echelon": {"ship_time": 0.3},
            "reorder-point": {"variance_to_mean": self.ratio},
        }
        return {
            "parts": self.parts,
            "demand": demand,
            "supply": supply,
            "defaults": defaults.get(self.model, {}),
        }

    def problem(self):
        cells = itertools.product(enumerate(self.parts), enumerate(self.locations))
        stock = [
            {"sku": part["sku"], "location": location, "stock": self.owned[row, at]}
            for (row, part), (at, location) in cells
        ]
        settings = {"rule": self.rule} if self.model == "reorder-point" else {}
        tables = self.tables()
        return jaxinv.Problem(
            model=self.model,
            time_unit="year",
            evaluation=self.evaluation,
            targets=self.targets + [{"max_changes": self.changes}] * (self.changes is not None),
            stock=stock,
            settings=settings | tables.pop("settings", {}) | {"keep_owned": self.keep_owned},
            **tables,
        )

    def allowed(self, row, stock, rate):
        """`stock` and `rate` hold an array and a number for each location."""
        part = self.parts[row]
        allowed = sum(stock) >= self.keep_owned * self.owned[row].sum()
        pack = part.get("pack_size", 1)
        for location, units, own_rate in zip(self.locations, stock, rate, strict=True):
            rows = [
                target
                for target in self.targets
                if target.get("sku", part["sku"]) == part["sku"]
                and target.get("location", location) == location
            ]
            least = max(target.get("min_stock", 0) for target in [{}, *rows])
            floor = max(least, pack * -(-part.get("min_order", 1) // pack))
            for target in rows:
                allowed = allowed & (units >= least) & (units <= target.get("max_stock", np.inf))
                if "max_cover" in target:
                    allowed = allowed & (units <= max(floor, target["max_cover"] * own_rate))
        return allowed

    def optimum(self):
        names = ("max_wait", "max_backorders", "min_fill_rate", "min_value_fill_rate")
        rows = [(name, target) for target in self.targets for name in names if name in target]
        tables = []
        for row, rate in enumerate(self.rate):
            found = POLICIES[self.model](self, self.parts[row], rate)
            own = [rate.sum()] * (self.has_depot or self.place == "group") + [*rate]
            kept = self.allowed(row, found.stock.T, own[: len(self.locations)])
            usage = [
                (
                    found.late
                    if "within" in target
                    else found.unfilled
                    if "fill" in name
                    else found.wait
                )
                @ self.weights(name, target)[row]
                for name, target in rows
            ]
            changed = (found.stock != self.owned[row]) | found.unusual
            kept &= ~(found.kept_only & (changed | (self.changes in (None, 1)))).any(axis=1)
            units = found.stock.sum(axis=1) - self.owned[row].sum() * (self.budget == "purchase")
            cost = self.parts[row]["price"] * units.clip(0) if self.budget else found.cost
            usage.append(changed.sum(axis=1) * (self.changes is not None))
            tables.append((None, cost[kept], np.column_stack(usage)[kept]))
        limits = [1 - target[name] if "fill" in name else target[name] for name, target in rows]
        return least_cost(tables, np.array([*limits, (self.changes or 0) * self.owned.size]))

    def weights(self, name, target):
        of_part = [
            (target.get("sku", part["sku"]) == part["sku"])
            * (part["price"] if "value" in name else 1)
            for part in self.parts
        ]
        demand = self.rate * np.outer(of_part, [target.get(self.place, p) == p for p in PLACES])
        return demand if name == "max_backorders" else demand / demand.sum()


def shipping_policies(case, part, stock, own, lateral, rate):
    """Of shelves that get by emergency what neither they nor the other can give."""
    emergency = 1 - own - lateral
    in_resupply = (1 - emergency) @ rate * part["lead_time"]
    cost = part["holding_cost"] * (stock.sum(axis=1) - (not part["pipeline_holding"]) * in_resupply)
    cost += (emergency * part["emergency_cost"] + lateral * case.lateral_cost) @ rate
    wait = emergency * part["emergency_time"] + lateral * case.lateral_time
    return Policies(stock, cost, wait, 1 - own)


def rationing_policies(case, part, rate):
    policies = [
        (stock, levels)
        for stock in range(MOST[case.model] + 1)
        for levels in np.ndindex((stock * (case.model == "rationing") + 1,) * 2)
    ]
    own = 1 - np.array([rationing.refused(*one, rate * part["lead_time"]) for one in policies])
    found = shipping_policies(case, part, np.array([one[:1] for one in policies]), own, 0, rate)
    return found._replace(unusual=np.array([[any(levels)] for _, levels in policies]))


def pooling_policies(case, part, rate):
    stock, load = np.array(list(np.ndindex((MOST[case.model] + 1,) * 2))), rate * part["lead_time"]
    shares = np.array([loss_networks.exact_shares(one, load, [[1], [0]]) for one in stock])
    return shipping_policies(case, part, stock, shares[..., 0], shares[..., 1], rate)


def two_echelon_policies(case, part, rate):
    levels, shares = range(MOST[case.model] + 1), rate / (rate.sum() or 1)
    pipelines = case.evaluation, rate.sum() * part["lead_time"], 0.3 * rate, shares
    # Given the depot, each base's measures depend on its own stock only.
    table = np.array([[two_echelon.shelves(*pipelines, [d, s, s]) for s in levels] for d in levels])
    stock = np.array(list(itertools.product(levels, repeat=3)))
    backorders, on_hand, filled = table[stock[:, :1], stock, :, np.arange(3)].transpose(2, 0, 1)
    cost = part["holding_cost"] * (stock if part["pipeline_holding"] else on_hand).sum(axis=1)
    return Policies(stock, cost, backorders[:, 1:] / np.maximum(rate, 1e-9), 1 - filled[:, 1:])


def reorder_point_policies(case, part, rate):
    has_lots = part["order_cost"] or part["min_order"] > 1 or part["pack_size"] > 1
    lots = [n for n in range(part["min_order"], 10 if has_lots else 2) if not n % part["pack_size"]]

    def at_one_location(rate):
        sizes = reorder_point.geometric_sizes(case.ratio)[:80]
        point = rate and reorder_point.StockPoint(rate, part["lead_time"], sizes, case.rule)
        if rate and part["sku"] == "a" and part["lead_time"] and (case.deviation or case.review):
            point.demand = demand_in_random_time(case, part, point)
        for stock, lot in itertools.product(
            range(MOST[case.model] + 1), {1, *lots} if rate else [0]
        ):
            if not rate:
                yield stock, part["holding_cost"] * stock, 0, 0, 0, 0
            elif stock - lot >= -1 or part["backorder_cost"]:
                at = point.figures(stock, lot)
                cost = part["holding_cost"] * (stock if part["pipeline_holding"] else at.on_hand)
                cost += part["order_cost"] * at.replenishments
                cost += part["backorder_cost"] * at.backorders
                yield stock, cost, at.backorders / rate, at.unfilled, lot > 1, lot not in lots

    ways = np.array(list(itertools.product(*map(at_one_location, rate)))).reshape(-1, 2, 6)
    stock, cost, wait, unfilled, *marks = ways.transpose(2, 0, 1)
    return Policies(stock, cost.sum(axis=1), wait, unfilled, *(mark > 0 for mark in marks))


def demand_in_random_time(case, part, point):
    """Over a gamma lead time, plus a uniform part of the review period."""
    counts, mean = point.units, point.order_rate * part["lead_time"]
    in_lead_time = stats.poisson.pmf(counts, mean)
    if case.deviation:
        shape = (part["lead_time"] / case.deviation) ** 2
        in_lead_time = stats.nbinom.pmf(counts, shape, shape / (shape + mean))
    since = point.order_rate * case.review
    since_review = special.gammainc(counts + 1, since) / since if since else counts == 0
    demand, of_count = 0, counts == 0
    for chance in np.convolve(in_lead_time, since_review)[: len(counts)]:
        demand += chance * of_count
        of_count = np.convolve(of_count, point.sizes)[: len(counts)]
    return demand


POLICIES = {
    "single-site": rationing_policies,
    "rationing": rationing_policies,
    "pooling": pooling_policies,
    "two-echelon": two_echelon_policies,
    "reorder-point": reorder_point_policies,
}


class FleetCase(Case):
    """Part b is a component of part a."""

    def service_targets(self):
        self.repaired, self.share = self.pick(0, 0.5, 0.5, 1), self.pick(0.5, 1)
        self.rate *= 2
        limits = {
            "min_fleet_availability": self.random.uniform(0.7, 0.97),
            "max_backorders": self.random.uniform(0.05, 0.8),
        }
        for name in self.random.permutation(list(limits))[: self.pick(1, 1, 2)].tolist():
            yield {name: limits[name]} | self.pick({}, {"location": "X"})

    def stock_targets(self):
        return (target for target in super().stock_targets() if "max_cover" not in target)

    def tables(self):
        site = {"ship_time": 0.2, "local_repair_share": self.repaired, "local_repair_time": 0.2}
        rates = zip(PLACES, self.rate[0], strict=True)
        return {
            "parts": self.parts,
            "structure": [{"sku": "b", "parent": "a", "share": self.share}],
            "locations": [{"location": place, "systems": 3, **site} for place in PLACES],
            "demand": [{"sku": "a", "location": at, "rate": rate} for at, rate in rates if rate],
        }

    def optimum(self):
        fleet = Fleet(self.tables(), self.evaluation)
        grids = np.ix_(*[np.arange(MOST["fleet"] + 1)] * len(fleet.points))
        stock = dict(zip(fleet.points, grids, strict=True))
        measures, feasible = fleet.measures(stock), True
        for row, part in enumerate(self.parts):
            own = [stock[part["sku"], location] for location in self.locations]
            feasible = feasible & self.allowed(row, own, [0] * len(own))
        for target in self.targets:
            if target.keys() & {"min_fleet_availability", "max_backorders"}:
                feasible = feasible & fleet.meets(measures, target)
        return np.where(feasible, fleet.cost(stock, measures), np.inf).min()


class NetworkCase(Case):
    """The depot buys in lots. X asks Y and then the depot, and Y asks the depot."""

    def part(self, sku):
        lots = {"order_cost": self.pick(0, 4), "min_order": self.pick(1, 1, 2)}
        lots["order_cost"] += sku == "a"  # so that all problems have lots, and share programs
        emergency = {"emergency_time": self.pick(0.2, 1, 2), "emergency_cost": self.pick(0, 0, 5)}
        return super().part(sku) | lots | emergency | {"pack_size": self.pick(1, 1, 2)}

    def service_targets(self):
        # Chains with backorders are too slow for this.
        self.unmet = "emergency" if self.evaluation == "exact" else self.pick("wait", "emergency")
        self.ship_time, uniform = self.pick(0, 0.3, 0.3, 0.7), self.random.uniform
        scope = self.pick({}, {"location": "X"}, {"location": "Y"})
        yield {"min_fill_rate": uniform(0.3, 0.9)} | scope
        yield {"min_fill_rate": uniform(0.6, 0.97), "within": 0.5}

    def stock_targets(self):
        yield from (target for target in super().stock_targets() if "max_cover" not in target)
        yield from [{"max_stock": MOST["network"]}] * self.pick(0, 1)

    def tables(self):
        branch = {"supplier": "depot", "ship_time": self.ship_time}
        return super().tables() | {
            "locations": [
                {"location": "depot"},
                {"location": "X", "asks": "Y > depot", **branch},
                {"location": "Y", "asks": "depot", **branch},
            ],
            "defaults": {"lateral_time": self.lateral_time, "lateral_cost": self.lateral_cost},
            "settings": {"unmet": self.unmet},
        }


def network_policies(case, part, rate):
    pack, levels = part["pack_size"], range(MOST["network"] + 1)
    lots = [n for n in range(part["min_order"], 10) if not n % pack] if rate.any() else [1]
    has_choice = part["price"] and not case.budget and (part["order_cost"] or lots[0] > 1)
    lots = lots if has_choice else lots[:1]
    policies = np.array(
        [
            (depot, x, y, lot, 1, 1, kept, 0, kept_at_y)
            for depot, x, y, lot in itertools.product(levels, levels, levels, {1, *lots})
            for kept, kept_at_y in itertools.product(range(depot - lot + 2), range(y + 1))
        ]
    )
    stock, lot, reserve = np.hsplit(policies, 3)
    given = {"model": "network", "time_unit": "year", "evaluation": case.evaluation}
    targets = [{"min_fill_rate": 0.5}, {"min_fill_rate": 0.5, "within": 0.5}]
    model = build(network_of(jaxinv.Problem(**given, **case.tables(), targets=targets)))
    found = model.service(np.full(len(stock), case.parts.index(part)), policies)
    lateral, emergency = found.borrowed.sum(axis=2)[:, 1:], found.emergency[:, 1:]
    cost = part["holding_cost"] * (stock if part["pipeline_holding"] else found.on_hand).sum(axis=1)
    cost += part["order_cost"] * found.orders[:, 0]
    cost += (lateral * case.lateral_cost + emergency * part["emergency_cost"]) @ rate
    late = lateral * (case.lateral_time > 0.5) + emergency * (part["emergency_time"] > 0.5)
    never_orders = (lot > 1) & (stock < lot) & (case.unmet == "emergency")
    kept_only = (~np.isin(lot, lots) | never_orders) & [True, False, False]
    marks = (lot > 1) | (reserve > 0), kept_only
    return Policies(
        stock, cost, None, found.unfilled[:, 1:], *marks, late + found.overdue[:, 1:, 0]
    )


POLICIES["network"] = network_policies


def model_of(seed):
    return "network" if seed >= FIRST_NETWORK else MODELS[seed % len(MODELS)]


def case_of(seed):
    return {"fleet": FleetCase, "network": NetworkCase}.get(model_of(seed), Case)(seed)


def verdict(seed):
    """The solver's status, and what is false about its result, if anything."""
    case = case_of(seed)
    optimum = case.optimum()
    try:
        if case.budget:
            return "budget", false_of_a_budget(case)
        result = jaxinv.solve(case.problem(), case.method, gap=0)
    except jaxinv.InputError as error:
        return "refused", f"a plan costs {optimum}, but: {error}" * bool(optimum < np.inf)
    highest = optimum + ROUNDING * (abs(optimum) + 1)
    if result.status == "infeasible":
        return result.status, f"infeasible, but a plan costs {optimum}" * bool(optimum < np.inf)
    faults = {
        f"the bound {result.lower_bound} is above the optimum {optimum}": (
            result.lower_bound is not None and result.lower_bound > highest
        ),
        f"optimal at {result.cost}, but a plan costs {optimum}": (
            result.status == "optimal" and result.cost > highest
        ),
        f"the plan costs {result.cost}, less than the optimum {optimum}": (
            was_tried(case, result.plan) and result.cost < optimum * (1 - ROUNDING) - ROUNDING
        ),
    }
    return result.status, "; ".join(text for text, is_false in faults.items() if is_false)


def false_of_a_budget(case):
    given = {"target": "min_fill_rate", "start": 0.5, "stop": 0.8, case.budget: case.amount}
    beyond = jaxinv.frontier(case.problem(), points=2, time_limit=1, **given).to_dict()[
        "unreachable_target"
    ]
    if beyond is None:
        return ""
    case.targets[0] = {"min_fill_rate": beyond}
    return f"{beyond} is said to be beyond the budget" * bool(case.optimum() <= case.amount)


def was_tried(case, plan):
    small_lots = "order_quantity" not in plan or plan["order_quantity"].max() < 10
    return small_lots and plan["stock"].max() <= MOST[case.model]


def main(count, first=0):
    statuses, faults = Counter(), 0
    for seed in range(first, first + count):
        try:
            status, fault = verdict(seed)
        except Exception:
            status, fault = "crashed", traceback.format_exc(limit=-3)
        statuses[model_of(seed), status] += 1
        if not (seed + 1) % 100:
            print(
                f"Up to seed {seed}: {time.process_time():.0f} CPU s", file=sys.stderr, flush=True
            )
        if fault:
            faults += 1
            case = case_of(seed)
            print(f"Seed {seed}, {case.model}, {case.method}: {fault}", flush=True)
    for (model, status), number in sorted(statuses.items()):
        print(f"{model:14} {status:11} {number:6,}")
    print(f"{faults} faults in {count:,} problems, after {time.process_time():.0f} CPU s.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
