"""The model, written slowly and obviously from its description. It imports nothing from the package."""

import bisect
import functools
import hashlib
import itertools

import numpy as np
from scipy import stats

MASK, GAMMA = 2**64 - 1, 0x9E3779B97F4A7C15


def mix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def word(key, n):
    return mix((key + (n + 1) * GAMMA) & MASK)


def name_hash(name, kind):
    return int.from_bytes(hashlib.blake2b(name.lower().encode(), digest_size=8, person=kind).digest(), "little")


def key(seed, name, kind):
    return mix(name_hash(name, kind) ^ word(seed, 0))


def first_words(paths):
    """[path, 1]: the number of each path's first word."""
    return 16 * np.array(paths, np.uint64)[:, None]


def uniforms(stream, paths, steps):
    """[path, step] from a factor's kind of stream."""
    return ((word(stream, first_words(paths) + np.arange(steps, dtype=np.uint64)) >> 12) + 0.5) / 2**52


def normals(stream, paths, steps):
    return stats.norm.ppf(uniforms(stream, paths, steps))


def clocks(seed, name, paths, steps):
    """[path, step]: of the defaults in a step, the share that come sooner than this issuer's would."""
    return uniforms(mix(mix(key(seed, name, b"issuer"))), paths, steps)


def issuer_uniforms(stream, paths, steps):
    step = np.arange(steps, dtype=np.uint64)
    top = word(stream, first_words(paths) + step // 8) >> 8 * (step % 8) & 255
    return (top * 2**44 + (word(stream, first_words(paths) + 2 + step) >> 20) + 0.5) / 2**52


def issuer_normals(seed, name, paths, steps, turns=0):
    """``turns`` is what a redraw adds to each uniform's top byte."""
    return stats.norm.ppf((issuer_uniforms(key(seed, name, b"issuer"), paths, steps) + turns % 256 / 256) % 1)


def cuts(row, law):
    """The quantiles between a row's states, from default upwards."""
    return list(_cuts(tuple(row), law))


@functools.lru_cache(maxsize=256)
def _cuts(row, law):
    row = np.asarray(row)[::-1]
    below = np.array([row[:i].sum() for i in range(1, len(row))])
    above = np.array([row[i:].sum() for i in range(1, len(row))])
    return np.where(below < 0.5, law.ppf(below), law.isf(above)).tolist()


def position_loss(x, clock, step_matrix, rating, pnl, horizon, maturity, law=stats.norm, recovery_gain=None):
    """One position's loss on each path, given its issuer's returns x[path, step] and its `clocks`."""
    steps, default = x.shape[1], len(step_matrix) - 1
    months = 12 // steps
    edges = [cuts(row, law) for row in step_matrix]
    chance = step_matrix[rating][default]
    into_step = np.log1p(-clock * chance) / np.log1p(-chance) if chance else clock  # at a constant rate
    losses = np.zeros(len(x))
    for path, returns in enumerate(x.tolist()):
        for start in range(0, 12, horizon):
            end, state = min(start + horizon, 12), rating
            for month in range(start, end, months):
                state = default - bisect.bisect_right(edges[state], returns[month // months])
                if state == default:
                    if month - start + months * into_step[path, month // months] < 12 * maturity:
                        losses[path] -= pnl[default] + (recovery_gain(path, month // months) if recovery_gain else 0)
                    break
            if state != default and 12 * maturity >= end - start:
                losses[path] -= pnl[state]
    return losses


def factor_nodes(count=801):
    z = np.linspace(-8, 8, count)
    return z, stats.norm.pdf(z) / stats.norm.pdf(z).sum()


def conditional_matrix(step_matrix, correlation, z):
    edges = np.array([[-np.inf, *cuts(row, stats.norm), np.inf] for row in step_matrix])
    return np.diff(stats.norm.cdf((edges - np.sqrt(correlation) * z) / np.sqrt(1 - correlation)))[:, ::-1]


def joint_chain(step_matrices, correlations, ratings, steps):
    """The exact law of several issuers' last states: {states: chance}."""
    joint = 0
    for z, chance in zip(*factor_nodes(101), strict=True):
        product = np.ones((1, 1))
        for step_matrix, correlation in zip(step_matrices, correlations, strict=True):
            product = np.kron(product, conditional_matrix(step_matrix, correlation, z))
        joint = joint + chance * product
    states = list(itertools.product(*(range(len(one)) for one in step_matrices)))
    return dict(zip(states, np.linalg.matrix_power(joint, steps)[states.index(tuple(ratings))], strict=True))


@functools.cache
def default_counts(names, annual_pd, correlation, horizon=12, months=1):
    """The exact law of the number of defaults in a year, with every name replaced at each horizon."""
    z, chance = factor_nodes()
    threshold = stats.norm.ppf(1 - (1 - annual_pd) ** (months / 12))
    p = stats.norm.cdf((threshold - np.sqrt(correlation) * z) / np.sqrt(1 - correlation))
    step = np.zeros((names + 1, names + 1))
    for dead in range(names + 1):
        step[dead, dead:] = stats.binom.pmf(np.arange(names - dead + 1)[:, None], names - dead, p) @ chance
    period, year = np.linalg.matrix_power(step, horizon // months)[0], np.ones(1)
    for _ in range(12 // horizon):
        year = np.convolve(year, period)
    year.flags.writeable = False  # later callers get the same array
    return year


def quantile(values, chances, level=0.999):
    order = np.argsort(values)
    return np.asarray(values)[order][np.searchsorted(np.cumsum(np.asarray(chances)[order]), level)]
