import math

import numba
import numpy as np
import pytest
import sampling_oracle as oracle
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from parrel.sampling import random_kernel
from parrel.sampling.draws import Draws
from parrel.sampling.random_kernel import philox
from parrel.sampling.sobol import direction_numbers

# Philox4x32-10, from the known-answer vectors published with Random123: counter, key, result.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@numba.njit
def compiled_philox(a, b, c, d, key):
    return philox(a, b, c, d, key)


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_known_answers(counter, key, expected):
    assert compiled_philox(*map(np.uint64, (*counter, key[0] | key[1] << 32))) == expected
    assert tuple(oracle.philox(counter, key)) == expected


@given(st.integers(0, 2**64 - 1), st.integers(0, 5), st.integers(0, 10**12), st.integers(1, 600))
def test_a_sample_depends_on_seed_and_index_alone(seed, stream, start, count):
    points = Draws(seed, 2, stream=stream).points(start, start + count)
    for axis in range(2):
        np.testing.assert_allclose(
            points[:, axis], oracle.normals(seed, stream, axis, np.arange(start, start + count)), 0, 1e-10
        )


def test_normal_in_body_and_tails():
    z = Draws(3, 4).points(0, 5_000_000)
    assert stats.kstest(z[:200_000, 0], "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(np.hstack([z[:-64], z[64:]]).T) - np.eye(8)).max() < 4.5 / math.sqrt(len(z))
    for level in (3, 4, 4.5):
        expected = z.size * special.ndtr(-level)
        assert abs(np.sum(z > level) - expected) < 4 * math.sqrt(expected) > abs(np.sum(z < -level) - expected)
    far = np.flatnonzero(np.abs(z[:, 0]) > 4.2)
    np.testing.assert_allclose(z[far, 0], oracle.normals(3, 0, 0, far), 0, 1e-10)


def test_the_tail_beyond_six_sigma():
    # The smallest word stands for all beyond 6.23 sigma; the further bits must spread it as the law does.
    table = random_kernel.inverse_table()
    z = np.array([random_kernel._tail_normal(np.uint64(1), 0, 0, sample, 0.5, table) for sample in range(20_000)])
    assert z.min() > 6.23 and z.max() > 7.4
    assert stats.kstest(special.ndtr(-z) * 2.0**32, "uniform").pvalue > 1e-3


def test_the_inverse_table_is_right_to_ten_sigma():
    m = np.exp2(np.linspace(-53, 30.999, 20_000))
    pieces = random_kernel.inverse_table().reshape(-1, 4)[(m.view(np.int64) >> 46) - random_kernel._FIRST_PIECE]
    np.testing.assert_allclose(
        np.sum(pieces * m[:, None] ** np.arange(4), axis=1), -special.ndtri(m / 2.0**32), 0, 1e-10
    )


@given(st.integers(1, 700), st.integers(0, 1000))
def test_a_latin_hypercube_fills_every_stratum(count, seed):
    draws = Draws(seed, 3, "lhs", count)
    u = np.vstack([draws.points(0, count // 2), draws.points(count // 2, count)])
    assert np.all(np.sort((special.ndtr(u) * count).astype(int), axis=0) == np.arange(count)[:, None])


def test_latin_columns_are_independent():
    correlations = np.corrcoef(Draws(1, 20, "lhs", 5000).points(0, 5000).T)[np.triu_indices(20, 1)]
    assert stats.kstest(correlations * math.sqrt(5000), "norm").pvalue > 1e-3


def test_sobol_points_are_a_net_with_scipys_directions():
    cells = (special.ndtr(Draws(5, 2, "sobol").points(1024, 2048)) * 32).astype(int)
    assert len(np.unique(cells, axis=0)) == 1024
    sampler = stats.qmc.Sobol(60, scramble=False, bits=32)
    for bit in range(20):
        point = sampler.fast_forward(2 ** (bit + 1) - 1 - sampler.num_generated).random(1)[0]
        np.testing.assert_array_equal(direction_numbers(60)[:, bit] / 2.0**32, point)


def test_scrambled_sobol_estimates_are_unbiased():
    shares = [np.mean(Draws(seed, 3, "sobol").points(0, 64).sum(axis=1) > 2) for seed in range(500)]
    assert np.mean(shares) == pytest.approx(special.ndtr(-2 / math.sqrt(3)), abs=4 * stats.sem(shares))
