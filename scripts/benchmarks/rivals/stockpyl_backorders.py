"""Runs in stockpyl's own environment: rows of numbers in, backorders and seconds out, as JSON."""

import json
import sys
import time

from stockpyl import loss_functions


def negative_binomial(stock, mean, variance):
    return loss_functions.negative_binomial_loss(stock, mean=mean, sd=variance**0.5)


def main():
    request = json.load(sys.stdin)
    loss = loss_functions.poisson_loss if request["law"] == "poisson" else negative_binomial
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        backorders = [float(loss(*row)[0]) for row in request["rows"]]
        seconds.append(time.perf_counter() - started)
    json.dump({"backorders": backorders, "seconds": min(seconds)}, sys.stdout)


if __name__ == "__main__":
    main()
