"""Plain NumPy versions of the single-site and pooling evaluators, one part at a time."""

import itertools

import numpy as np


def erlang_loss(stock, load):
    loss = 1.0
    for level in range(1, int(stock) + 1):
        loss = load * loss / (level + load * loss)
    return loss


def exact_shares(stock, load, asks):
    """shares[j] = own stock, each location asked in order, emergency; from the full generator."""
    states = list(itertools.product(*(range(level + 1) for level in stock)))
    number = {state: index for index, state in enumerate(states)}
    generator = np.zeros((len(states), len(states)))
    source = np.full((len(states), len(stock)), -1)
    for index, on_hand in enumerate(states):
        for j in range(len(stock)):
            for place, k in enumerate((j, *asks[j])):
                if on_hand[k]:
                    after = (*on_hand[:k], on_hand[k] - 1, *on_hand[k + 1 :])
                    generator[index, number[after]] += load[j]
                    source[index, j] = place
                    break
            if on_hand[j] < stock[j]:
                after = (*on_hand[:j], on_hand[j] + 1, *on_hand[j + 1 :])
                generator[index, number[after]] += stock[j] - on_hand[j]
    balance = (generator - np.diag(generator.sum(axis=1))).T
    balance[-1] = 1
    probability = np.linalg.solve(balance, np.eye(len(states))[-1])
    shares = np.zeros((len(stock), max(map(len, asks)) + 2))
    for j in range(len(stock)):
        np.add.at(shares[j], source[:, j], probability)
    return shares


def approximate_shares(stock, load, asks, is_main, tolerance=1e-12):
    """Kranenburg's algorithms 6.1 and 6.2, with a main's loss held at or above the pool's."""
    mains = np.flatnonzero(is_main)
    loss = np.array([erlang_loss(*pair) for pair in zip(stock, load, strict=True)])
    offered = np.array(load, float)
    for j in np.flatnonzero(~is_main):
        if asks[j]:
            offered[asks[j][0]] += loss[j] * load[j]
    emergency = erlang_loss(np.sum(stock, where=is_main), offered[mains].sum())

    def asked_share(k):
        """The share of main k's demand that comes to each main it asks (equation 6.6)."""
        passed = np.cumprod([1.0, *loss[list(asks[k])]])
        if passed[-1] == 1:
            return np.zeros(len(asks[k]))
        return (loss[k] - emergency) / (1 - passed[-1]) * passed[:-1]

    total = offered.copy()
    for k in mains:
        loss[k] = max(erlang_loss(stock[k], total[k]), emergency)
    for _ in range(100_000):
        before = total.copy()
        for k in mains:
            others = (other for other in mains if other != k)
            total[k] = offered[k] + sum(
                offered[o] * asked_share(o)[asks[o].index(k)] for o in others
            )
            loss[k] = max(erlang_loss(stock[k], total[k]), emergency)
        if np.all(np.abs(total - before) <= tolerance * total):
            break

    shares = np.zeros((len(stock), max(map(len, asks)) + 2))
    shares[:, 0], shares[:, -1] = 1 - loss, loss
    for k in mains:
        shares[k, 1 : len(mains)] = asked_share(k) * (1 - loss[list(asks[k])])
        shares[k, -1] = emergency
    for j in np.flatnonzero(~is_main):
        if asks[j]:
            shares[j, 1 : len(mains) + 1] = loss[j] * shares[asks[j][0], : len(mains)]
            shares[j, -1] = loss[j] * emergency
    return shares
