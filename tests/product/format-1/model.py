def solve(load, width):
    return {"stress": load / width**2 if load < 150 else float("nan")}
