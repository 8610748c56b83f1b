"""A tree of warehouses as a textbook event simulation, with a heap and a list for each queue."""

import heapq
import itertools
from collections import Counter, defaultdict, deque

ARRIVAL, REORDER, ORDER = 0, 1, 2  # what goes first at one instant


class Tree:
    """`sites` are dicts of supplier, asks, stock, lot and reserve. An entry of `asks` is a site
    and its lane's time. `review(site, now)` and `arrival(site, now)` give times."""

    def __init__(self, sites, review, arrival, emergency_time=None):
        self.sites, self.review, self.arrival = sites, review, arrival
        self.emergency_time, self.now = emergency_time, 0.0
        self.on_hand = [site["stock"] for site in sites]
        self.on_order = [0] * len(sites)
        self.customers, self.owes = ([deque() for _ in sites] for _ in range(2))
        self.calendar, self.number = [], itertools.count()
        self.sums = defaultdict(Counter)  # by measure and site
        self.deliveries = []  # site, how, units, asked at, wait
        self.history = []  # time, and what was on hand from then on
        self.purchases = []  # time, units

    def run(self, orders, until):
        for number, (time, site, units) in enumerate(orders):
            heapq.heappush(self.calendar, (time, ORDER, number, site, units))
        self.go_on(until)
        return self

    def go_on(self, until):
        while self.calendar and self.calendar[0][0] <= until:
            time, kind, _, site, units = heapq.heappop(self.calendar)
            for each, held in enumerate(self.on_hand):
                self.sums["on_hand"][each] += held * (time - self.now)
            self.now = time
            (self.arrive, self.reorder, self.order)[kind](site, units)
            self.history.append((time, sum(self.on_hand)))

    def order(self, site, units):
        suppliers = {each["supplier"] for each in self.sites}
        for giver, time in [(site, 0), *self.sites[site]["asks"]]:
            kept = 0 if giver == site or giver in suppliers else self.sites[giver]["reserve"]
            if (given := min(units, self.on_hand[giver] - kept)) > 0:
                self.on_hand[giver] -= given
                units -= given
                how = "shelf" if giver == site else "lateral"
                self.deliveries.append((site, how, given, self.now, time))
                self.look_later(giver)
        if units and self.emergency_time is not None:
            self.deliveries.append((site, "emergency", units, self.now, self.emergency_time))
            self.purchases.append((self.now, units))
        elif units:
            self.customers[site].append([units, self.now])
            self.look_later(site)

    def look_later(self, site):
        heapq.heappush(self.calendar, (self.review(site, self.now), REORDER, site, site, 0))

    def reorder(self, site, _):
        claims = sum(units for units, _ in (*self.customers[site], *self.owes[site]))
        lack = self.sites[site]["stock"] - (self.on_hand[site] + self.on_order[site] - claims)
        lot, supplier = self.sites[site]["lot"], self.sites[site]["supplier"]
        if (units := lack // lot * lot if lot else lack) <= 0:
            return
        self.on_order[site] += units
        self.sums["reorders"][site] += 1
        if supplier < 0:
            self.purchases.append((self.now, units))
            self.send(site, units)
        else:
            self.owes[supplier].append([units, site])
            self.arrive(supplier, 0)
            self.look_later(supplier)

    def send(self, site, units):
        due = self.arrival(site, self.now)
        heapq.heappush(self.calendar, (due, ARRIVAL, next(self.number), site, units))

    def arrive(self, site, units):
        self.on_hand[site] += units
        self.on_order[site] -= units
        for queue, kept in (
            (self.customers[site], 0),
            (self.owes[site], self.sites[site]["reserve"]),
        ):
            while queue and self.on_hand[site] > kept:
                given, detail = min(queue[0][0], self.on_hand[site] - kept), queue[0][1]
                self.on_hand[site] -= given
                queue[0][0] -= given
                if not queue[0][0]:
                    queue.popleft()
                if queue is self.owes[site]:
                    self.send(detail, given)
                else:
                    self.deliveries.append((site, "backorder", given, detail, self.now - detail))
