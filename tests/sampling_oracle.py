"""The sampling kernel again, in plain NumPy."""

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtri

LOW = np.uint64(0xFFFFFFFF)


def philox(counter, key):
    a, b, c, d = (np.asarray(word, np.uint64) for word in counter)
    for step in range(10):
        k0, k1 = ((key[0] + step * 0x9E3779B9) & 0xFFFFFFFF, (key[1] + step * 0xBB67AE85) & 0xFFFFFFFF)
        left, right = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = (right >> 32) ^ b ^ np.uint64(k0), right & LOW, (left >> 32) ^ d ^ np.uint64(k1), left & LOW
    return np.array(np.broadcast_arrays(a, b, c, d))


def normals(seed, stream, axis, samples):
    key, samples = (seed & 0xFFFFFFFF, seed >> 32), np.asarray(samples, np.uint64)
    counters = samples // 256 * 64 + samples % 64
    words = philox((counters & LOW, counters >> 32, axis, 2 * stream), key)
    signed = words[samples % 256 // 64, np.arange(len(samples))].astype(np.uint32).view(np.int32) + 0.5
    extra = philox((samples & LOW, samples >> 32, axis, 2 * stream + 1), key)
    fraction = ((extra[0] << 20 | extra[1] >> 12) + 0.5) / 2.0**52
    size = np.where(np.abs(signed) < 2**16, np.abs(signed) - 0.5 + fraction, np.abs(signed))
    return np.copysign(ndtri(size / 2.0**32), signed)


def chaos(u, indices, coefficients):
    powers = hermevander(u, int(indices.max()))
    return np.prod([powers[:, axis, indices[:, axis]] for axis in range(u.shape[1])], axis=0) @ coefficients
