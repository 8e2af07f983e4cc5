import numba
import numpy as np
import pytest
from scipy import special, stats

from irc_sim.kernels import random, screen, simd
from irc_sim.model.packing import hash_names
from tests import reference
from tests.books import Z


@numba.njit
def words(key, count):
    return [random.mix(np.uint64(key) + random.counter(0, i)) for i in range(count)]


@numba.njit
def draws(seed, name, paths):
    out = np.empty((paths, 12))
    for path in range(paths):
        for step in range(12):
            out[path, step] = random.issuer_uniform(random.stream_key(np.uint64(seed), name), path, step)
    return out


def uniforms(name, seed=1, paths=50_000):
    return draws(seed, hash_names([name], b"issuer")[0], paths)


def test_generator_gives_the_published_splitmix64_sequence():
    published = [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]
    assert words(1234567, 5) == published == [reference.word(1234567, i) for i in range(5)]


def test_normal_quantile_has_double_precision():
    u = np.concatenate([np.geomspace(2.0**-53, 0.5, 2000), 1 - np.geomspace(2.0**-53, 0.5, 2000)])
    ours = numba.njit(lambda u: [random.normal(one) for one in u])(u)
    np.testing.assert_allclose(ours, special.ndtri(u), rtol=1e-14, atol=1e-15)


def test_rough_normal_keeps_its_stated_error_wherever_it_says_it_is_valid():
    @numba.njit
    def rough(tops):
        values = np.empty(len(tops), np.float32)
        for i in range(0, len(tops), 16):
            value, valid = random.rough_normal(random.tail_depth(simd.load(tops, i, 16)))
            simd.store(values, i, simd.where(valid, value, np.nan))
        return values

    lower = np.concatenate([np.arange(2**20), np.geomspace(2**20, 2**31 - 1, 2**20)]).astype(np.uint32)
    tops = np.concatenate([lower, ~lower])
    values = rough(tops)
    valid = ~np.isnan(values)
    assert valid[np.minimum(tops, ~tops) > 2**15].all()
    for low_bits in (0.0, 1.0):
        assert np.abs(values[valid] - special.ndtri((tops[valid] + low_bits) / 2**32)).max() < random.ROUGH_ERROR


def test_screen_bounds_the_top_byte_of_every_draw_that_moves():
    z = np.linspace(-12, 12, 240_001)
    highest_byte = np.minimum(np.floor(256 * special.ndtr(z)), 255)
    assert (np.floor(np.maximum(screen.OFFSET + screen.SLOPE * z - 1e-4, 0) ** 4) >= highest_byte).all()


def test_draws_are_uniform_in_their_top_and_their_low_bits():
    u = uniforms("Acme").ravel()
    assert stats.kstest(u, "uniform").pvalue > 1e-4
    assert stats.kstest(u * 256 % 1, "uniform").pvalue > 1e-4


PAIRS = {
    "issuers": lambda: (uniforms("issuer 1"), uniforms("issuer 2")),
    "seeds": lambda: (uniforms("Acme", 7), uniforms("Acme", 8)),
    "months": lambda: (uniforms("Acme")[:, :-1], uniforms("Acme")[:, 1:]),
    "months eight apart": lambda: (uniforms("Acme")[:, :4], uniforms("Acme")[:, 8:]),
    "paths": lambda: (uniforms("Acme")[:-1], uniforms("Acme")[1:]),
    "top and low bits": lambda: (np.floor(uniforms("Acme") * 256) / 256, uniforms("Acme") * 256 % 1),
}


@pytest.mark.parametrize("across", PAIRS)
def test_draws_are_independent(across):
    first, second = (one.ravel() for one in PAIRS[across]())
    assert abs(np.corrcoef(first, second)[0, 1]) < Z / np.sqrt(len(first))
    edges = [0, 0.01, 0.05, *np.linspace(0.1, 0.9, 9), 0.95, 0.99, 1]
    assert stats.chi2_contingency(np.histogram2d(first, second, [edges, edges])[0]).pvalue > 1e-4


def test_no_pair_among_many_issuers_and_seeds_is_correlated():
    streams = np.array([uniforms(f"issuer {i}", seed, 500).ravel() for i in range(60) for seed in range(3)])
    scores = np.corrcoef(streams)[np.triu_indices(len(streams), 1)] * np.sqrt(streams.shape[1])
    assert stats.kstest(scores, "norm").pvalue > 1e-4
    assert np.abs(scores).max() < stats.norm.isf(1e-4 / len(scores))
