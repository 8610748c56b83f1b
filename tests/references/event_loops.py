"""Textbook next-event simulation with a heap, written so that Numba can compile it too."""

import heapq
import random

DEMAND, DELIVERY, DEPOT_DELIVERY = 0, 1, 2


def pooling(rate, stock, lead_time, asks, warm_up, demands, seed):
    """The shares of demand met from the own shelf and by a lateral. Lead times are exponential.

    `asks[location]` is the whole order in which a location looks for stock, itself first.
    """
    random.seed(seed)
    on_hand = [int(units) for units in stock]
    calendar = [(random.expovariate(rate[place]), DEMAND, place) for place in range(len(rate))]
    heapq.heapify(calendar)
    seen = direct = lateral = 0
    while seen < warm_up + demands:
        now, kind, place = heapq.heappop(calendar)
        if kind == DELIVERY:
            on_hand[place] += 1
            continue
        heapq.heappush(calendar, (now + random.expovariate(rate[place]), DEMAND, place))
        seen += 1
        for source in asks[place]:
            if on_hand[source] > 0:
                on_hand[source] -= 1
                due = now + random.expovariate(1 / lead_time)
                heapq.heappush(calendar, (due, DELIVERY, source))
                if seen > warm_up:
                    direct += source == place
                    lateral += source != place
                break
    return direct / demands, lateral / demands


def timed_lateral(rate, stock, lead_time, ship_time, asks, window, warm_up, demands, seed):
    """The shares of demand met from the own shelf and within the window (Yang and Dekker, 3.1).

    `stock` has the depot first. `asks[centre]` lists the centres within the window, padded with -1.
    """
    random.seed(seed)
    centres = len(rate)
    # Stock on hand less backorders, and when each outstanding order arrives; the depot is last.
    net = [int(stock[(place + 1) % (centres + 1)]) for place in range(centres + 1)]
    arrivals = [[0.0] * 0 for _ in range(centres + 1)]
    calendar = [(random.expovariate(rate[place]), DEMAND, place) for place in range(centres)]
    heapq.heapify(calendar)
    seen = direct = timely = 0
    while seen < warm_up + demands:
        now, kind, place = heapq.heappop(calendar)
        if kind != DEMAND:
            net[place] += 1
            arrivals[place].pop(0)
            continue
        heapq.heappush(calendar, (now + random.expovariate(rate[place]), DEMAND, place))
        seen += 1
        heapq.heappush(calendar, (now + lead_time, DEPOT_DELIVERY, centres))
        arrivals[centres].append(now + lead_time)
        shipped = now if net[centres] > 0 else arrivals[centres][-net[centres]]
        net[centres] -= 1

        source, from_shelf, in_time = place, net[place] > 0, True
        if not from_shelf:
            ahead = -net[place]
            pipeline = arrivals[place]
            due = pipeline[ahead] if ahead < len(pipeline) else shipped + ship_time[place]
            in_time = due - now <= window
            for other in asks[place]:
                if not in_time and other >= 0 and net[other] > 0:
                    source, in_time = other, True
        net[source] -= 1
        arrivals[source].append(shipped + ship_time[source])
        heapq.heappush(calendar, (shipped + ship_time[source], DELIVERY, source))
        if seen > warm_up:
            direct += from_shelf
            timely += in_time
    return direct / demands, timely / demands
