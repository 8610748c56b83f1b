"""`reorder-point` in parallel Numba, for one location, fixed lots, and holding on stock on hand.

The tables, the bounds and the branching are jaxinv's. `federgruen_zheng` is another algorithm,
which is right only for Poisson demand without service targets.
"""

import numpy as np
from numba import njit, prange

RATE, SIZE, HOLDING, BACKORDER, ORDER, FIRST, LAST, OFFSET, ON_ORDER = range(9)
inlined = njit(inline="always", error_model="numpy")
parallel = njit(parallel=True, error_model="numpy")
BLOCK = 32  # parts that share one stack


def tabulate(rate, variance_to_mean, lead_time, holding, backorder, order, low, high):
    """`low` and `high` are the ends of each part's table."""
    cells, size = high - low + 1, (variance_to_mean + 1) / 2
    columns = rate, size, holding, backorder, order, np.cumsum(cells) - cells, cells - 1, low, rate
    points, table = np.column_stack(columns), np.empty((cells.sum() + 1, 8))
    _fill(table, points, rate * lead_time / size)
    return table, points


@parallel
def _fill(table, points, orders):
    for part in prange(len(points)):
        point = points[part]
        rows = table[int(point[FIRST]) : int(point[FIRST] + point[LAST]) + 1]
        ends, mass, with_order, weighted, total = 1 / point[SIZE], 1.0, 0.0, 0.0, 0.0
        for cell in range(len(rows)):
            rows[cell, 0], rows[cell, 1] = mass, with_order
            total += mass
            with_order = ends * mass + (1 - ends) * with_order
            weighted = with_order + (1 - ends) * weighted
            mass = orders[part] / (point[OFFSET] + cell + 1) * weighted
        before = after = backorders = short = sum_0 = sum_1 = sum_2 = 0.0
        scale = 1 / total
        for cell in range(len(rows) - 1, -1, -1):
            row = rows[cell]
            mass, with_order = row[0] * scale, row[1] * scale
            backorders, short = backorders + before, short + (after - before) * ends
            row[0], row[1], row[2] = backorders, short, after
            row[3], row[4], row[5] = sum_0, sum_1, sum_2
            sum_0, sum_1, sum_2 = sum_0 + backorders, sum_1 + short, sum_2 + after
            before, after = before + mass, after + with_order
        for kind in (1, 2):
            last_fall = steepening = 0.0
            for cell in range(len(rows)):
                fall = rows[cell, kind] - rows[min(cell + 1, len(rows) - 1), kind]
                steepening, last_fall = steepening + max(fall - last_fall, 0), fall
                rows[cell, 5 + kind] = steepening
        point[ON_ORDER] = point[OFFSET] + rows[0, 0]


@inlined
def _at(table, point, waiting, units, lines, position):
    """The priced shortage, its sum above, its fall, and its steepening."""
    cell = min(max(position - point[OFFSET], 0), point[LAST])
    past, row = position - point[OFFSET] - cell, int(point[FIRST] + cell)
    level = waiting * table[row, 0] + units * table[row, 1] + lines * table[row, 2]
    fall, steepening = 0.0, units * table[row, 6] + lines * table[row, 7]
    if past < 0:
        fall, steepening = waiting, 0.0
    elif cell < point[LAST]:
        fall = level - waiting * table[row + 1, 0]
        fall -= units * table[row + 1, 1] + lines * table[row + 1, 2]
    above = waiting * table[row, 3] + units * table[row, 4] + lines * table[row, 5]
    return level - fall * past, above - past * (level - fall * (past + 1) / 2), fall, steepening


@inlined
def _mean(table, point, waiting, units, lines, reorder_point, lot):
    top = _at(table, point, waiting, units, lines, reorder_point + lot)
    if lot == 1:
        return top[0]
    return (_at(table, point, waiting, units, lines, reorder_point)[1] - top[1]) / lot


@inlined
def _holding(point, reorder_point, lot):
    return point[HOLDING] * (reorder_point + (lot + 1) / 2 - point[ON_ORDER])


@inlined
def _ordering(point, lot):
    """Times the lot."""
    if point[ORDER] == 0 or point[SIZE] == 1:
        return point[ORDER] * point[RATE]
    return point[ORDER] * point[RATE] * (1 - np.exp(lot * np.log1p(-1 / point[SIZE])))


@parallel
def evaluate(table, points, parts, reorder_points, lots):
    cost, unfilled, unfilled_lines = np.empty((3, len(parts)))
    for n in prange(len(parts)):
        point, reorder_point, lot = points[parts[n]], reorder_points[n], lots[n]
        backorders = _mean(table, point, 1.0, 0.0, 0.0, reorder_point, lot)
        unfilled[n] = _mean(table, point, 0.0, 1.0, 0.0, reorder_point, lot)
        unfilled_lines[n] = _mean(table, point, 0.0, 0.0, 1.0, reorder_point, lot)
        cost[n] = _holding(point, reorder_point, lot) + _ordering(point, lot) / lot
        cost[n] += (point[HOLDING] + point[BACKORDER]) * backorders
    return cost, unfilled, unfilled_lines


@njit(error_model="numpy")
def _best(table, point, price, reorder_point, lot, stack):
    h, b = point[HOLDING], point[BACKORDER]
    c, e = (h * b / (h + b), 0.0) if b > 0 else (h, point[ON_ORDER])
    best = _holding(point, reorder_point, lot) + _ordering(point, lot) / lot
    best += _mean(table, point, h + b, price, 0.0, reorder_point, lot)
    stack[0] = (
        -1e9 if b > 0 else -1.0,
        point[OFFSET] + point[LAST],
        1.0,
        1e9 if point[ORDER] else 1.0,
    )
    height = 1
    while height:
        height -= 1
        r_low, r_high, q_low, q_high = stack[height]
        ceiling = best * (1 - 1e-12)
        ratio = max(ceiling, 0) / c
        q_high = min(q_high, np.floor(1 + e + ratio + np.sqrt(ratio * (ratio + 2 * e + 2))))
        q_low, r_low = max(q_low, -r_high), max(r_low, -q_high)
        if q_low > q_high or r_low > r_high:
            continue
        q, centre = (q_low + q_high) // 2, (r_low + r_high) // 2
        r = max(centre, -q)
        value = _holding(point, r, q) + _ordering(point, q) / q
        value += _mean(table, point, h + b, price, 0.0, r, q)
        if value < ceiling:
            best, reorder_point, lot = value, r, q
        if r_low == r_high and q_low == q_high:
            continue
        if not _may_beat(table, point, price, r_low, r_high, q_low, q_high, r, ceiling):
            continue
        if r_high - r_low >= q_high - q_low:
            stack[height] = centre + 1, r_high, q_low, q_high
            stack[height + 1] = r_low, centre, q_low, q_high
        else:
            stack[height] = r_low, r_high, q + 1, q_high
            stack[height + 1] = r_low, r_high, q_low, q
        height += 2
    return reorder_point, lot


@inlined
def _may_beat(table, point, price, r_low, r_high, q_low, q_high, r, ceiling):
    h, waiting = point[HOLDING], point[HOLDING] + point[BACKORDER]
    top = _at(table, point, waiting, price, 0.0, r_high + q_high)
    fall = max(top[2] - top[3] + _at(table, point, waiting, price, 0.0, r_low)[3], 0)
    bound = _holding(point, r_low, q_low) + min(h, fall) * (r_high - r_low + (q_high - q_low) / 2)
    bound += _mean(table, point, waiting, price, 0.0, r_high, q_high)
    if bound + _ordering(point, q_high) / q_high >= ceiling:
        return False
    middle = _at(table, point, waiting, price, 0.0, r)
    bottom = _at(table, point, waiting, price, 0.0, r_low + q_low)[1]
    chord = (top[1] - bottom) / (r_high + q_high - r_low - q_low)
    least = np.inf
    for q in (q_low, q_high):
        ordering = _ordering(point, q)
        for at in (r_low, r_high):
            shortages = middle[1] - middle[0] * (at - r) - bottom - chord * (at + q - r_low - q_low)
            least = min(least, (_holding(point, at, q) - ceiling) * q + shortages + ordering)
    return least < h / 8 * (q_high - q_low) ** 2


@parallel
def search(table, points, multiplier, parts, policies):
    """Improves these rows of `policies`, at `multiplier` for each unit not met at once."""
    for block in prange(-(-len(parts) // BLOCK)):
        stack = np.empty((128, 4))
        for part in parts[block * BLOCK : (block + 1) * BLOCK]:
            point = points[part]
            start = policies[part, 0], policies[part, 1]
            policies[part] = _best(table, point, multiplier * point[RATE], *start, stack)


def optima(table, points, multiplier=0.0):
    policies = np.tile([-1.0, 1.0], (len(points), 1))
    search(table, points, multiplier, np.arange(len(points)), policies)
    return policies


def solve(table, points, fill_rate):
    """The cost of a plan. Pricing fills a pool, and marginal analysis mixes its policies."""
    parts, rate, size = np.arange(len(points)), points[:, RATE], points[:, SIZE]
    limit, policies = (1 - fill_rate) * rate.sum(), np.tile([-1.0, 1.0], (len(points), 1))
    spread = np.sqrt((points[:, ON_ORDER] + size) * (2 * size - 1))
    multiplier = points[:, HOLDING] @ spread / 2 / limit  # jaxinv's first guess
    (cost, usage), tried = np.empty((2, 0, len(parts))), []

    def best_at(multiplier):
        places = (cost + multiplier * usage).argmin(axis=0)
        return cost[places, parts], usage[places, parts]

    while True:
        search(table, points, multiplier, parts, policies)
        found, unfilled, _ = evaluate(table, points, parts, *policies.T)
        cost, usage = np.vstack([cost, found]), np.vstack([usage, unfilled * rate])
        tried.append(multiplier)
        if not usage.sum(axis=1).min() <= limit < usage.sum(axis=1).max():
            multiplier *= (usage[-1].sum() / limit) ** 1.5
            continue
        low, high = min(tried), max(tried)
        for _ in range(12):
            multiplier = (low + high) / 2
            is_short = best_at(multiplier)[1].sum() > limit
            low, high = (multiplier, high) if is_short else (low, multiplier)
        below, above = best_at(low), best_at(high)
        extra, gain = above[0] - below[0], below[1] - above[1]
        taken = np.searchsorted(np.cumsum(gain), below[1].sum() - limit) + 1
        total = below[0].sum() + extra[:taken].sum()
        if total <= (cost.sum(axis=1) + tried * (usage.sum(axis=1) - limit)).max() * (1 + 1e-3):
            return total


@parallel
def federgruen_zheng(table, points):
    """Where a position's cost is convex, the lot grows by the cheaper neighbour while that pays."""
    policies = np.empty((len(points), 2))
    for part in prange(len(points)):
        point = points[part]
        best = point[OFFSET]
        while _position_cost(table, point, best + 1) < _position_cost(table, point, best):
            best += 1
        total = point[ORDER] * point[RATE] + _position_cost(table, point, best)
        reorder_point, lot = best - 1, 1.0
        while True:
            below = _position_cost(table, point, reorder_point)
            above = _position_cost(table, point, reorder_point + lot + 1)
            if min(below, above) * lot >= total:
                break
            reorder_point, lot, total = (
                reorder_point - (below < above),
                lot + 1,
                total + min(below, above),
            )
        policies[part] = reorder_point, lot
    return policies


@inlined
def _position_cost(table, point, position):
    shortage = _at(table, point, point[HOLDING] + point[BACKORDER], 0.0, 0.0, position)[0]
    return point[HOLDING] * (position - point[ON_ORDER]) + shortage
