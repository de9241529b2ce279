def solve(load, width):
    return {"stress": load / width**2 if load > 76 else float("nan")}
