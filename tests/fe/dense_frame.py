"""A second frame solver, from the textbook's element matrices, to hold the real one against."""

import numpy as np


def solve_frame(nodes, members, supports, springs=(), loads=()):
    """Members are (start, end, EA, EI, hinges, along, across); the rest map (node, 0 to 2) to numbers.

    Returns the displacements and the reactions (nodes, 3), and each member's local end forces.
    """
    size = 3 * len(nodes)
    K, F, kept = np.zeros((size, size)), np.zeros(size), []
    for start, end, EA, EI, hinges, along, across in members:
        dx, dy = np.subtract(nodes[end], nodes[start])
        L = np.hypot(dx, dy)
        k, f = _local_stiffness(L, EA, EI), _local_load(L, along, across)
        for index, hinged in zip((2, 5), hinges, strict=True):
            if hinged:
                f = f - k[:, index] * f[index] / k[index, index]
                k = k - np.outer(k[:, index], k[index]) / k[index, index]
        turn = np.kron(np.eye(2), [[dx / L, dy / L, 0], [-dy / L, dx / L, 0], [0, 0, 1]])
        places = np.r_[3 * start : 3 * start + 3, 3 * end : 3 * end + 3]
        K[np.ix_(places, places)] += turn.T @ k @ turn
        F[places] += turn.T @ f
        kept.append((k @ turn, f, places))
    for (node, direction), load in dict(loads).items():
        F[3 * node + direction] += load
    sprung, d, free = K.copy(), np.zeros(size), np.ones(size, dtype=bool)
    for (node, direction), stiffness in dict(springs).items():
        sprung[3 * node + direction, 3 * node + direction] += stiffness
    for (node, direction), imposed in supports.items():
        d[3 * node + direction], free[3 * node + direction] = imposed, False
    free &= np.abs(np.diag(sprung)) > 1e-12 * np.abs(K).max()
    d[free] = np.linalg.solve(sprung[np.ix_(free, free)], (F - sprung @ d)[free])
    return d.reshape(-1, 3), (K @ d - F).reshape(-1, 3), [k @ d[places] - f for k, f, places in kept]


def _local_stiffness(L, EA, EI):
    k = np.zeros((6, 6))
    k[np.ix_([0, 3], [0, 3])] = EA / L * np.array([[1, -1], [-1, 1]])
    bending = [
        [12, 6 * L, -12, 6 * L],
        [6 * L, 4 * L**2, -6 * L, 2 * L**2],
        [-12, -6 * L, 12, -6 * L],
        [6 * L, 2 * L**2, -6 * L, 4 * L**2],
    ]
    k[np.ix_([1, 2, 4, 5], [1, 2, 4, 5])] = EI / L**3 * np.array(bending)
    return k


def _local_load(L, along, across):
    """The shape functions times the load, by Gauss quadrature."""
    t, weights = np.polynomial.legendre.leggauss(4)
    t, weights = (t + 1) / 2, weights * L / 2
    p, q = np.interp(t, [0, 1], along), np.interp(t, [0, 1], across)
    start = [(1 - t) * p, (1 - 3 * t**2 + 2 * t**3) * q, L * t * (1 - t) ** 2 * q]
    end = [t * p, (3 * t**2 - 2 * t**3) * q, -L * t**2 * (1 - t) * q]
    return np.array(start + end) @ weights
