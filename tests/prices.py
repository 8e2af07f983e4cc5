"""Prices drawn from a known factor model."""

import numpy as np
import pandas as pd

REGIONS, INDUSTRIES = [f"R{i}" for i in range(4)], [f"I{i}" for i in range(5)]


def market(count=100, months=120, seed=0, *, per_month=1, dof=None, linked=0.0):
    """Prices, issuers, the loadings [issuer, kind] and the true pair correlations. ``linked`` ties R0 to R1."""
    random, each = np.random.default_rng(seed), np.arange(count)
    loadings = np.random.default_rng(count).uniform([0.3, 0.2, 0.2], [0.65, 0.45, 0.45], (count, 3))
    table, between = np.zeros((count, 10)), np.eye(10)
    table[:, 0], table[each, 1 + each % 4], table[each, 5 + each % 5] = loadings.T
    between[1, 2] = between[2, 1] = linked
    periods = months * per_month + 1
    returns = random.multivariate_normal(np.zeros(10), between, periods, method="cholesky") @ table.T
    returns += np.sqrt(1 - (loadings**2).sum(axis=1)) * random.standard_normal(returns.shape)
    if dof is not None:
        returns /= np.sqrt(random.chisquare(dof, (periods, 1)) / dof)
    dates = pd.date_range(end="2025-12-31", periods=periods, freq="ME" if per_month == 1 else "B", name="date")
    names = [f"name {i:04d}" for i in each]
    prices = pd.DataFrame(100 * np.exp(0.05 / np.sqrt(per_month) * np.cumsum(returns, axis=0)), dates, names)
    issuers = pd.DataFrame(
        {"issuer": names, "region": np.resize(REGIONS, count), "industry": np.resize(INDUSTRIES, count)}
    )
    return prices, issuers, loadings, table @ between @ table.T


def history(seed, count=216, *, lagging=False):
    """Ten years of month ends, the issuers, and the true loadings by factor, on 3 regions and 6 industries.

    The systematic share is 34% and the mean pair correlation 24%. With ``lagging``, each price takes up a share of the
    factors' news, of up to 60%, one or two months late.
    """
    random, each = np.random.default_rng([seed, lagging]), np.arange(count)
    names = [f"name {i:04d}" for i in each]
    region, industry = each % 3, each // 3 % 6
    table = np.zeros((count, 10))
    loadings = np.random.default_rng(count).uniform([0.33, 0.1, 0.13], [0.6, 0.3, 0.39], (count, 3))
    table[:, 0], table[each, 1 + region], table[each, 4 + industry] = loadings.T
    news = random.standard_normal((123, 10)) @ table.T
    late = random.uniform(0, 0.6 if lagging else 0, count)
    returns = (1 - late) * news[2:] + late * (2 * news[1:-1] + news[:-2]) / 3
    returns += np.sqrt(1 - (loadings**2).sum(axis=1)) * random.standard_normal(returns.shape)
    dates = pd.date_range(end="2025-12-31", periods=121, freq="ME", name="date")
    prices = pd.DataFrame(100 * np.exp(0.08 * np.cumsum(returns, axis=0)), dates, names)
    issuers = pd.DataFrame(
        {"issuer": names, "region": np.array(REGIONS)[region], "industry": [f"I{i}" for i in industry]}
    )
    factors = ["global", *(f"region {name}" for name in REGIONS[:3]), *(f"industry I{i}" for i in range(6))]
    return prices, issuers, pd.DataFrame(table, pd.Index(names, name="issuer"), factors)
