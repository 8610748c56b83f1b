"""One part's history, replayed a unit at a time with queues. Quantities and times are whole."""

from collections import deque


def with_backorders(orders, stock, lot, lead_time, up_to_stock, review=1):
    """`orders` are (day, quantity). Gives each one's units met at once, and their summed wait."""
    supply, position, units = [0] * stock, stock, []
    for day in range(orders[-1][0] + review if orders else 0):
        for number, (time, quantity) in enumerate(orders):
            if time == day:
                units += [(number, time, len(supply))] * quantity
                position -= quantity
        while day % review == review - 1 and position <= stock - lot:
            amount = stock - position if up_to_stock else lot
            supply += [day + lead_time] * amount
            position += amount
    filled, wait = [0] * len(orders), [0] * len(orders)
    for place, (number, time, ordered_before) in enumerate(units):
        filled[number] += place < ordered_before and supply[place] <= time
        wait[number] += max(supply[place] - time, 0) if place < len(supply) else float("nan")
    return filled, wait


def with_emergencies(orders, stock, lead_time, asks, lateral_time, emergency_time):
    """`orders` are (time, location, quantity, reserve)."""
    shelves = [deque([0] * units) for units in stock]
    filled, wait = [], []
    for time, home, quantity, reserve in orders:
        givers = []
        for _ in range(quantity):
            spare = [
                at for at in (home, *asks[home]) if sum(t <= time for t in shelves[at]) > reserve
            ]
            givers.append(spare[0] if spare else None)
            if spare:
                shelves[spare[0]].popleft()
                shelves[spare[0]].append(time + lead_time)
        filled.append(givers.count(home))
        wait.append(
            sum(emergency_time if at is None else lateral_time * (at != home) for at in givers)
        )
    return filled, wait


def through_depot(orders, stock, lead_time, ship_time):
    """`orders` are (time, base, quantity), and location 0 is the depot."""
    shelves = [deque([0] * units) for units in stock]
    filled, wait = [], []
    for time, base, quantity in orders:
        waits = []
        for _ in range(quantity):
            shelves[0].append(time + lead_time)
            shelves[base].append(max(shelves[0].popleft(), time) + ship_time)
            waits.append(max(shelves[base].popleft() - time, 0))
        filled.append(waits.count(0))
        wait.append(sum(waits))
    return filled, wait


def under_changing_levels(demand, stock, lead_time, backorders):
    """`demand` and `stock` are by day. Gives each day's units met, ordered, and left on hand."""
    net, coming, days = stock[0], {}, []
    for day, (asked, level) in enumerate(zip(demand, stock, strict=True)):
        net += coming.pop(day, 0)
        met = min(max(net, 0), asked)
        net -= asked if backorders else met
        coming[day + lead_time] = max(level - net - sum(coming.values()), 0)
        days.append((met, coming[day + lead_time] + (asked - met) * (not backorders), max(net, 0)))
    return days
