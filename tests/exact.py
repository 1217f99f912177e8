"""The money rules over again in exact fractions, sharing no code with the product."""

import math
from fractions import Fraction

INCREMENTS = {"USD": "0.01", "EUR": "0.01", "JPY": "1", "KWD": "0.001"}


def rounded(value, increment, mode="half_up"):
    steps = value / Fraction(increment)
    whole = {
        "down": math.floor(steps),
        "up": math.ceil(steps),
        "half_up": math.floor(steps + Fraction(1, 2)),
    }
    return whole[mode] * Fraction(increment)


def earned(funded, balance, price, currency="USD"):
    funded, balance, price = map(Fraction, (funded, balance, price))
    return funded and rounded((funded - balance) * price / funded, INCREMENTS[currency or "USD"])
