import math


def solve(load, width, span):
    return {"stress": load * span / width**2 * (1 + 0.05 * math.sin(3 * span))}
