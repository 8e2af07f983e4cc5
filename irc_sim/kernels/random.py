"""Keyed random numbers.

The generator is SplitMix64 (Steele, Lea and Flood, OOPSLA 2014) in counter mode: word ``n`` of the
stream with key ``k`` is ``mix(k + (n + 1) * GAMMA)``. Every issuer and factor has its own stream,
keyed by its name and the seed, and path ``p`` owns words ``16 p`` to ``16 p + 15`` of it.

A factor's draw for step ``t`` is word ``t``. An issuer's is split, so that the screen can look at
a whole year in two words: its top 8 bits are byte ``t`` of words 0 and 1, and the other 44 come
from word ``2 + t``. The recovery of a default in step ``t`` takes word ``t`` of the stream ``mix(k)``,
and its day takes that of ``mix(mix(k))``.
"""

import math
from typing import Any

import numpy as np

from irc_sim.kernels import simd
from irc_sim.kernels.compile import routine, stage
from irc_sim.kernels.simd import COUNTING, PACKED

GAMMA = np.uint64(0x9E3779B97F4A7C15)
WORDS_PER_PATH = 16
_CENTRAL = 0.425
_SIGN = 0x80000000
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)

# Wichura, algorithm AS 241 (1988): numerators and denominators, highest power first.
_CENTRE = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)  # fmt: skip
_NEAR_TAIL = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177, 1.27045825245236838258,
     3.64784832476320460504, 5.7694972214606914055, 4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966, 0.14810397642748007459,
     0.68976733498510000455, 1.6763848301838038494, 2.05319162663775882187, 1.0),
)  # fmt: skip
_FAR_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386, 0.026532189526576123093,
     0.29656057182850489123, 1.7848265399172913358, 5.4637849111641143699, 6.6579046435011037772),
    (2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5, 7.868691311456132591e-4,
     0.0148753612908506148525, 0.13692988092273580531, 0.59983220655588793769, 1.0),
)  # fmt: skip

# Least-squares fits at Chebyshev nodes: log2(1 + m) on [0, 1] to 4e-7, and the normal's upper
# quantile at probability 2**-(s * s), as a polynomial in s - 2.5 for s * s in [1, 18], to 1.6e-5.
_LOG2 = (0.0147788938, -0.0768496151, 0.190422525, -0.323117505, 0.47250028, -0.720386794, 1.44265213, 3.19128793e-07)
_QUANTILE = (
    -9.0820265e-05, 0.000340091399, -0.000469705843, 0.00106861875, -0.0044011075,
    0.0145650809, -0.0477033961, 1.34779547, 2.22208235,
)  # fmt: skip
ROUGH_ERROR = 3e-5
"""Bounds the error of `rough_normal`, float32 rounding included, wherever it says it is valid."""


@stage
def mix(z: Any) -> Any:
    """SplitMix64's output function, of a uint64 or of a vector of them."""
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return z ^ (z >> np.uint64(31))


@stage
def stream_key(seed: Any, name: Any) -> Any:
    """The key of the stream that a hashed name has under a seed."""
    return mix(name ^ mix(seed + GAMMA))


@stage
def counter(path: Any, index: int) -> Any:
    """What to add to a key to reach one of a path's words."""
    return np.uint64(path * WORDS_PER_PATH + index + 1) * GAMMA


@stage
def _open_unit(top_bits: Any) -> Any:
    return (np.int64(top_bits) + 0.5) * 2.0**-52


@stage
def uniform(key: Any, path: Any, index: int) -> Any:
    """One of a path's words as a uniform on (0, 1)."""
    return _open_unit(mix(key + counter(path, index)) >> np.uint64(12))


@stage
def with_top(top: Any, key: Any, path: Any, step: int) -> Any:
    """An issuer's idiosyncratic uniform for one step, given its top byte."""
    return _open_unit((top << np.uint64(44)) | (mix(key + counter(path, 2 + step)) >> np.uint64(20)))


@stage
def issuer_uniform(key: Any, path: Any, step: int) -> Any:
    """An issuer's idiosyncratic uniform for one step."""
    top = (mix(key + counter(path, step >> 3)) >> np.uint64(8 * (step & 7))) & np.uint64(255)
    return with_top(top, key, path, step)


@stage
def horner(x: Any, coefficients: Any) -> Any:
    """A polynomial, highest power first."""
    total = x * coefficients[0] + coefficients[1]
    for i in range(2, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@stage
def _central_normal(q: Any) -> Any:
    r = 0.180625 - q * q
    return q * horner(r, _CENTRE[0]) / horner(r, _CENTRE[1])


@stage
def _near_tail(r: Any) -> Any:
    return horner(r - 1.6, _NEAR_TAIL[0]) / horner(r - 1.6, _NEAR_TAIL[1])


@routine
def normal(u: float) -> Any:
    """The standard normal quantile, to double precision."""
    q = u - 0.5
    if abs(q) <= _CENTRAL:
        return _central_normal(q)
    r = math.sqrt(-math.log(min(u, 1.0 - u)))
    if r <= 5.0:
        return math.copysign(_near_tail(r), q)
    return math.copysign(horner(r - 5.0, _FAR_TAIL[0]) / horner(r - 5.0, _FAR_TAIL[1]), q)


@routine
def to_normals(out: Any, size: int, tails: Any, values: Any) -> None:
    """Replace the first uniforms of an array by `normal` of each.

    Only the tails' logarithms are scalar work. ``tails`` and ``values`` are room to list them.
    """
    count = 0
    for place in range(0, size, PACKED):
        u = simd.load(out, place, PACKED)
        far = simd.fabs(u - 0.5) > _CENTRAL
        simd.store(out, place, simd.where(far, u, _central_normal(u - 0.5)))
        chosen = simd.bits(far) & (1 << min(size - place, PACKED)) - 1
        simd.store(tails, count, simd.compress(simd.load(COUNTING, 0, PACKED) + place, chosen))
        count += simd.count(chosen)
    for i in range(count):
        values[i] = -math.log(min(out[tails[i]], 1.0 - out[tails[i]]))
    for i in range(0, count, 8):
        r = simd.sqrt(simd.load(values, i, 8))
        simd.store(values, i, simd.where(r > 5.0, r * 0.0, _near_tail(r)))
    for i in range(count):
        u = out[tails[i]]
        out[tails[i]] = math.copysign(values[i], u - 0.5) if values[i] else normal(u)


@stage
def _open_units(top_bits: Any) -> Any:
    return (simd.convert(top_bits, np.float64) + 0.5) * 2.0**-52


@stage
def uniforms(key: Any, counters: Any) -> Any:
    """`uniform`, for a vector of counters."""
    return _open_units(mix(counters + key) >> 12)


@stage
def lower_words(key: Any, counters: Any) -> Any:
    """The words whose highest bits follow an issuer's top bytes, for a vector of the counters of some steps."""
    return mix(counters + (key + np.uint64(2) * GAMMA))


@stage
def with_tops(tops: Any, key: Any, counters: Any) -> Any:
    """`with_top`, for vectors of top bytes and of the counters of their steps."""
    return _open_units(tops << 44 | lower_words(key, counters) >> 20)


@stage
def fill_uniforms(key: Any, counters: Any, size: int, out: Any) -> None:
    """Write the uniform of the word that each counter reaches."""
    for place in range(0, size, 8):
        simd.store(out, place, uniforms(key, simd.load(counters, place, 8)))


@stage
def _estrin(x: Any, c: Any) -> Any:
    """A polynomial with the last eight of these coefficients, in three dependent steps and not seven."""
    square = x * x
    high = (x * c[-8] + c[-7]) * square + (x * c[-6] + c[-5])
    return high * (square * square) + ((x * c[-4] + c[-3]) * square + (x * c[-2] + c[-1]))


@stage
def tail_depth(top: Any) -> Any:
    """For uniforms given by their top 32 bits: minus log2 of the nearer tail, negated for the lower one."""
    upper = top > 0x7FFFFFFF
    raw = simd.recast(simd.convert(simd.where(upper, top ^ 0xFFFFFFFF, top), np.float32) + 0.5, np.uint32)
    mantissa = simd.recast((raw & 0x7FFFFF) | 0x3F800000, np.float32) - 1.0
    depth = (127.0 + 32.0) - simd.convert(raw >> 23, np.float32) - _estrin(mantissa, _LOG2)
    return simd.recast(simd.recast(depth, np.uint32) | (top ^ _SIGN) & _SIGN, np.float32)


@stage
def rough_normal(depth: Any) -> tuple[Any, Any]:
    """Float32 normal quantiles at a `tail_depth`, and where they are valid."""
    s = simd.sqrt(simd.fabs(depth)) - 2.5
    fourth = (s * s) * (s * s)
    size = _estrin(s, _QUANTILE) + fourth * fourth * _QUANTILE[0]
    signed = simd.recast(simd.recast(size, np.uint32) ^ simd.recast(depth, np.uint32) & _SIGN, np.float32)
    return signed, simd.fabs(depth) < 18.0
