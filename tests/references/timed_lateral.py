"""Yang and Dekker's system, one stock profile at a time. A profile has the depot first."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, special, stats


@dataclass
class System:
    rate: np.ndarray
    ship_time: np.ndarray
    lead_time: float
    window: float
    asks: list  # of each centre, already cut at the window
    lateral_time: np.ndarray
    lateral_cost: np.ndarray
    holding_cost: float
    pipeline_cost: float
    use_pipeline: bool = True
    pipeline_holding: bool = False


def fill_rate(stock, load):
    return np.where(stock > 0, special.pdtr(np.maximum(stock - 1, 0), np.maximum(load, 0)), 0)


def on_hand(stock, load):
    return stock * fill_rate(stock, load) - load * fill_rate(stock - 1, load)


def timely(system, stock, rate, lead_time):
    if not system.use_pipeline:
        return fill_rate(stock, rate * lead_time)
    late_by = lead_time - system.window
    return np.where(late_by <= 0, 1, fill_rate(stock, rate * late_by))


def metric(system, profiles):
    """Cost, direct service, service in the window and waits, for an array of profiles."""
    profiles, rate = np.atleast_2d(profiles), system.rate
    stock, depot_load = profiles[:, 1:], rate.sum() * system.lead_time
    at_depot = on_hand(profiles[:, :1], depot_load)
    delay = np.maximum(at_depot - profiles[:, :1] + depot_load, 0) / rate.sum()
    lead_time = system.ship_time + delay
    adjusted = np.tile(rate.astype(float), (len(stock), 1))
    for _ in range(5000):
        fill = fill_rate(stock, adjusted * lead_time)
        in_time = timely(system, stock, adjusted, lead_time)
        overflow = np.zeros((len(stock), len(rate), len(rate)))
        for centre, order in enumerate(system.asks):
            left = rate[centre] * (1 - in_time[:, centre])
            for supplier in order:
                overflow[:, centre, supplier] = left * fill[:, supplier]
                left = left * (1 - fill[:, supplier])
        change = rate + overflow.sum(axis=1) - overflow.sum(axis=2) - adjusted
        if abs(change).max() < 1e-12 * rate.sum():
            break
        adjusted += change / (1 + rate.sum() * lead_time.max(axis=1, keepdims=True) / 4)
    else:
        raise ArithmeticError("the rates did not settle")
    shelves = on_hand(stock, adjusted * lead_time)
    held = profiles.sum(axis=1) if system.pipeline_holding else at_depot[:, 0] + shelves.sum(axis=1)
    cost = system.holding_cost * held + system.pipeline_cost * adjusted @ system.ship_time
    cost += (overflow * system.lateral_cost).sum(axis=(1, 2))
    direct = ((fill * adjusted).sum(axis=1) - overflow.sum(axis=(1, 2))) / rate.sum()
    waiting = shelves - stock + adjusted * lead_time + (overflow * system.lateral_time).sum(axis=2)
    wait = np.where(rate > 0, waiting / np.where(rate > 0, rate, 1), 0)
    return cost, direct.clip(0), (in_time * adjusted).sum(axis=1) / rate.sum(), wait


def exact(system, profiles):
    """The same without laterals, integrated over the depot's delay, max(0, L0 - Gamma(S0))."""
    profiles, rate = np.atleast_2d(profiles), system.rate
    stock, depot, total = profiles[:, 1:], profiles[:, :1], rate.sum()

    def given(delay):
        lead_time = system.ship_time + delay
        load = rate * lead_time
        shelves = on_hand(stock, load)
        in_time = timely(system, stock, rate, lead_time)
        return np.stack([shelves, fill_rate(stock, load), in_time, shelves - stock + load])

    def weighted(age):
        density = (depot > 0) * total * stats.poisson.pmf(depot - 1, total * age)
        return density * given(system.lead_time - age)

    kinks = np.clip(system.lead_time + system.ship_time - system.window, 0, system.lead_time)
    means = integrate.quad_vec(weighted, 0, system.lead_time, points=kinks, epsrel=1e-11)[0]
    means += fill_rate(depot, total * system.lead_time) * given(0)
    shelves, fill, in_time, waiting = means + (depot == 0) * given(system.lead_time)
    held = on_hand(depot[:, 0], total * system.lead_time) + shelves.sum(axis=1)
    held = profiles.sum(axis=1) if system.pipeline_holding else held
    cost = system.holding_cost * held + system.pipeline_cost * rate @ system.ship_time
    wait = np.where(rate > 0, waiting / np.where(rate > 0, rate, 1), 0)
    return cost, fill @ rate / total, in_time @ rate / total, wait


def all_profiles(locations, most):
    """Every profile with at most `most` units."""
    profiles = np.indices([most + 1] * locations).reshape(locations, -1).T
    return profiles[profiles.sum(axis=1) <= most]
