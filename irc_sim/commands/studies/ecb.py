"""The sensitivities that the ECB's guide to internal models (July 2025) names, each with its paragraph.

The guide numbers its parts on the IRC and the DRC apart. A systematic weight is taken as the share of
an issuer's variance that the factors explain, which is its ``correlation``.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from irc_sim.commands.studies import StressOptions
from irc_sim.commands.studies.study import Variant
from irc_sim.model.market import Market
from irc_sim.model.resolve import Model
from irc_sim.options.models import Stress
from irc_sim.portfolio.holdings import Portfolio

KIND = "ecb"
_FACTORS_ALONE = (
    "A t law on the factors alone gives returns no closed law to set the thresholds by, and irc-sim does not simulate"
    " it. The t copula's scale acts on the whole return."
)
_T_RECOVERIES = "irc-sim draws recoveries from a normal score, and has no t law for them."
_NOT_FITTED = "Give --fitted-dof; `irc-sim calibrate` fits it."
_NO_SPREAD = "The recovery table has no sd column."


def _shift(name: str, paragraph: str, **changes: Any) -> Variant:
    """A PD's shift is offset across its whole row, as the guide asks."""
    return Variant(name, KIND, stress=Stress(name=name, rescale="proportional", **changes), paragraph=paragraph)


def _with_correlations(model: Model, correlation: Any) -> Portfolio:
    """With each issuer's correlation stated, on the basis that it has now."""
    issuers, basis = model.portfolio.issuers, np.where(model.law.annual, "annual", "step").astype(object)
    stated = np.broadcast_to(correlation, len(issuers))
    return replace(model.portfolio, issuers=replace(issuers, correlation=stated, basis=basis))


def _dependence(market: Market, model: Model, paragraph: str) -> list[Variant]:
    found = [
        _shift("systematic weights +10 points", f"{paragraph}(a)-(d)", correlation_shift=0.1),
        _shift("systematic weights -10 points", f"{paragraph}(a)-(d)", correlation_shift=-0.1),
        _shift("systematic weights all 0", f"{paragraph}(a)-(d)", correlation_scale=0),
        _shift("systematic weights all 1", f"{paragraph}(a)-(d)", correlation_shift=1),
    ]
    kept, factors = _with_correlations(model, model.law.stated), market.factors
    for letter, between in (("e", 1.0), ("f", 0.0)):
        flat = factors and replace(factors, correlation=np.where(np.eye(len(factors.names)), 1.0, between))
        found.append(
            Variant(
                f"factor correlations all {between:.0%}",
                KIND,
                market=replace(market, factors=flat),
                portfolio=kept,
                paragraph=f"{paragraph}({letter})",
                remark="" if factors else "The model has one factor, so nothing changes.",
            )
        )
    return found


def _one_factor(market: Market, model: Model, paragraph: str, percents: list[int]) -> list[Variant]:
    alone = replace(market, factors=None)
    return [
        Variant(
            f"one factor at {one}%",
            KIND,
            {},
            alone,
            portfolio=_with_correlations(model, one / 100),
            paragraph=paragraph,
        )
        for one in percents
    ]


def _copula(name: str, paragraph: str, dof: float | None, obstacle: str = "") -> Variant:
    obstacle = obstacle or _NOT_FITTED * (dof is None)
    return Variant(name, KIND, {"copula": "t", "dof": dof}, obstacle=obstacle, paragraph=paragraph)


def _random(name: str, paragraph: str, market: Market, options: StressOptions, **changes: Any) -> Variant:
    """One that only random recovery can feel."""
    return Variant(
        name,
        KIND,
        {"random_recovery": True, **changes},
        market,
        obstacle=_NO_SPREAD * bool(np.isnan(market.recoveries.sd).any()),
        paragraph=paragraph,
        remark="The base has mean recovery, so the change includes making it random." * (not options.random_recovery),
    )


def _recoveries(market: Market, options: StressOptions, paragraph: str) -> list[Variant]:
    found = [_shift(f"recoveries {100 * by:+.0f} points", f"{paragraph}(a)", recovery_shift=by) for by in (0.1, -0.1)]
    for by in (0.3, -0.3):
        other = replace(market, recoveries=replace(market.recoveries, sd=market.recoveries.sd * (1 + by)))
        found.append(_random(f"recoveries' standard deviation {by:+.0%}", f"{paragraph}(b)", other, options))
    return found


def _pds(paragraph: str, share: float) -> list[Variant]:
    return [
        *(_shift(f"PDs {by:+.0%}", paragraph, pd_scale=1 + by) for by in (share, -share)),
        *(_shift(f"PDs {by:+} bp", paragraph, pd_shift=by / 1e4) for by in (1, -1)),
    ]


def variants(market: Market, model: Model, options: StressOptions) -> list[Variant]:
    """The 35 of the IRC, or the 27 of the DRC."""
    if options.charge == "drc":
        return [
            *_dependence(market, model, "138"),
            _random("recovery independent of the factors", "138(g)", market, options, recovery_correlation=0),
            *_one_factor(market, model, "139", [*range(20, 81, 10)]),
            *(_copula(f"t copula, {dof} degrees of freedom", "141(a)", dof) for dof in (5, 8, 10)),
            _copula("t law on the factors alone, 8 degrees of freedom", "141(b)", 8, _FACTORS_ALONE),
            _copula("t copula on returns and recoveries, 8 degrees of freedom", "141(c)", 8, _T_RECOVERIES),
            *_recoveries(market, options, "146"),
            *_pds("146(c)", 0.25),
        ]
    return [
        _shift("constant positions", "139", constant_positions=True),
        *_dependence(market, model, "151"),
        *_one_factor(market, model, "152", [*range(0, 50, 5), *range(50, 81, 10)]),
        _copula("t copula, 8 degrees of freedom", "154(a)", 8),
        _copula("t law on the factors alone, 8 degrees of freedom", "154(b)", 8, _FACTORS_ALONE),
        _copula("t copula, fitted", "154(c)", options.fitted_dof),
        _copula("t law on the factors alone, fitted", "154(d)", options.fitted_dof, _FACTORS_ALONE),
        *_recoveries(market, options, "157"),
        *(_shift(f"PDs floored at {floor} bp", "157(c)", pd_floor=floor / 1e4) for floor in (1, 3)),
        *_pds("157(c)", 0.1),
    ]
