"""The sensitivities that the ECB's guide to internal models (July 2025) names, each with its paragraph.

The guide numbers its parts on the IRC and the DRC apart. A systematic weight is taken as the share of
an issuer's variance that the factors explain, which is its ``correlation``.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.charges import DRC, IRC
from irc_sim.commands.studies import StressOptions
from irc_sim.commands.studies.study import Variant, of_stress
from irc_sim.errors import Notes, counted, some
from irc_sim.model.factors import Factors
from irc_sim.model.parameters import Parameters
from irc_sim.model.resolve import Model
from irc_sim.options.models import Stress

KIND = "ecb"
_T_DOF = 8
"""The degrees of freedom that the guide names for its t laws."""
_T_FACTORS = f"t law on the factors alone, {_T_DOF} degrees of freedom"
_T_RECOVERIES = f"t copula on returns and recoveries, {_T_DOF} degrees of freedom"
_MIGRATES = (
    "Under a t law on the factors alone, an issuer's thresholds depend on its correlation. Issuers that migrate share"
    " their matrix's thresholds, so irc-sim has this law for the DRC only."
)
_NO_T_FACTORS_IN_0_2 = (
    "A t law on the factors alone gives returns no closed law to set the thresholds by, and irc-sim does not simulate"
    " it. The t copula's scale acts on the whole return."
)
_NO_T_RECOVERIES_IN_0_2 = "irc-sim draws recoveries from a normal score, and has no t law for them."
_ONE_FACTOR = "The model has one factor, so nothing changes."
_NOT_FITTED = "Give --fitted-dof; `irc-sim calibrate` fits it."
_NO_SPREAD = "The recovery table has no sd column."
_BASIS_POINT = 1e-4
_ROUNDING = 1e-9
"""A share of 1 that is worked out anew may exceed 1 by this much, and is not then said to be capped."""


def _shift(name: str, paragraph: str, **changes: Any) -> Variant:
    """A PD's shift is offset across its whole row, as the guide asks."""
    return replace(of_stress(Stress(name=name, rescale="proportional", **changes), KIND), paragraph=paragraph)


def _all_between(factors: Factors, between: float) -> Floats:
    return np.where(np.eye(len(factors.names)), 1.0, between)


def _factor_correlations(base: Parameters, paragraph: str, between: float) -> Variant:
    """Each issuer keeps its systematic share, so its loadings are scaled."""

    def change(parameters: Parameters, notes: Notes) -> Parameters:
        factors = parameters.factors
        if factors is None:
            return parameters
        return parameters.on_factors(replace(factors, correlation=_all_between(factors, between)))

    return Variant(
        name=f"factor correlations all {between:.0%}",
        kind=KIND,
        change=change,
        paragraph=paragraph,
        remark="" if base.factors else _ONE_FACTOR,
    )


def _with_loadings_kept(model: Model, paragraph: str, between: float) -> Variant:
    """Each issuer keeps its loadings a, so its systematic share becomes a'C'a for the new correlations C'."""
    base = model.parameters
    shares_kept = _factor_correlations(base, paragraph, between)
    variant = replace(shares_kept, name=f"{shares_kept.name}, loadings kept")
    if base.factors is None:
        return variant
    leader = model.law.leader
    share = base.correlation * base.loadings.variance_under(_all_between(base.factors, between))
    # A joined group keeps its leader's loadings. The other members get no share, lest one of them come to lead it.
    correlation = np.where(leader == np.arange(len(leader)), share.clip(0.0, 1.0), 0.0)

    def change(parameters: Parameters, notes: Notes) -> Parameters:
        return replace(shares_kept.change(parameters, notes), correlation=correlation)

    capped = sorted(base.portfolio.issuers.name[base.live & (share[leader] > 1 + _ROUNDING)])
    remark = f"The systematic share is capped at 100% for {counted(len(capped), 'issuer')}: {some(capped)}."
    return replace(variant, change=change, remark=remark if capped else "")


def _dependence(base: Parameters, paragraph: str) -> list[Variant]:
    return [
        _shift("systematic weights +10 points", f"{paragraph}(a)-(d)", correlation_shift=0.1),
        _shift("systematic weights -10 points", f"{paragraph}(a)-(d)", correlation_shift=-0.1),
        _shift("systematic weights all 0", f"{paragraph}(a)-(d)", correlation_scale=0),
        _shift("systematic weights all 1", f"{paragraph}(a)-(d)", correlation_shift=1),
        _factor_correlations(base, f"{paragraph}(e)", 1.0),
        _factor_correlations(base, f"{paragraph}(f)", 0.0),
    ]


def _one_factor(paragraph: str, percent: int) -> Variant:
    """Each issuer's correlation keeps the basis that it has."""

    def change(parameters: Parameters, notes: Notes) -> Parameters:
        return replace(parameters.on_factors(None), correlation=np.full(len(parameters.correlation), percent / 100))

    return Variant(name=f"one factor at {percent}%", kind=KIND, change=change, paragraph=paragraph)


def _t_copula(name: str, paragraph: str, dof: float | None) -> Variant:
    def change(parameters: Parameters, notes: Notes) -> Parameters:
        return parameters.with_options(copula="t", dof=dof)

    obstacle = _NOT_FITTED if dof is None else ""
    return Variant(name=name, kind=KIND, change=change, paragraph=paragraph, obstacle=obstacle)


def _not_run(name: str, paragraph: str, reason: str) -> Variant:
    return Variant(name=name, kind=KIND, paragraph=paragraph, obstacle=reason)


def _random_recovery(name: str, paragraph: str, base: Parameters, sd_scale: float = 1.0, **options: Any) -> Variant:
    """One that only random recovery can feel, and which therefore switches it on."""

    def change(parameters: Parameters, notes: Notes) -> Parameters:
        table = replace(parameters.recoveries, sd=parameters.recoveries.sd * sd_scale)
        return replace(parameters.with_options(random_recovery=True, **options), recoveries=table)

    remark = "The base has mean recovery, so the change includes making it random."
    return Variant(
        name=name,
        kind=KIND,
        change=change,
        paragraph=paragraph,
        obstacle=_NO_SPREAD if np.isnan(base.recoveries.sd).any() else "",
        remark="" if base.options.random_recovery else remark,
    )


def _t_factors(base: Parameters, paragraph: str) -> Variant:
    """The factors share one t scale and keep their variance. Each issuer's own part stays normal."""
    if base.options.as_release is not None:
        return _not_run(_T_FACTORS, paragraph, _NO_T_FACTORS_IN_0_2)
    if base.options.chosen_charge.migrates:
        return _not_run(_T_FACTORS, paragraph, _MIGRATES)

    def change(parameters: Parameters, notes: Notes) -> Parameters:
        return replace(parameters.with_options(copula="t", dof=_T_DOF), t_law_of="factors")

    return Variant(name=_T_FACTORS, kind=KIND, change=change, paragraph=paragraph)


def _t_recoveries(base: Parameters, paragraph: str) -> Variant:
    """The t copula's scale divides the recoveries' scores as it does the returns."""
    if base.options.as_release is not None:
        return _not_run(_T_RECOVERIES, paragraph, _NO_T_RECOVERIES_IN_0_2)
    on_returns = _random_recovery(_T_RECOVERIES, paragraph, base, copula="t", dof=_T_DOF)

    def change(parameters: Parameters, notes: Notes) -> Parameters:
        return replace(on_returns.change(parameters, notes), t_law_of="returns and recoveries")

    return replace(on_returns, change=change)


def _recoveries(base: Parameters, paragraph: str) -> list[Variant]:
    return [
        _shift("recoveries +10 points", f"{paragraph}(a)", recovery_shift=0.1),
        _shift("recoveries -10 points", f"{paragraph}(a)", recovery_shift=-0.1),
        _random_recovery("recoveries' standard deviation +30%", f"{paragraph}(b)", base, sd_scale=1.3),
        _random_recovery("recoveries' standard deviation -30%", f"{paragraph}(b)", base, sd_scale=0.7),
    ]


def _pds(paragraph: str, share: float) -> list[Variant]:
    return [
        _shift(f"PDs +{share:.0%}", paragraph, pd_scale=1 + share),
        _shift(f"PDs -{share:.0%}", paragraph, pd_scale=1 - share),
        _shift("PDs +1 bp", paragraph, pd_shift=_BASIS_POINT),
        _shift("PDs -1 bp", paragraph, pd_shift=-_BASIS_POINT),
    ]


def _of_irc(model: Model, options: StressOptions) -> list[Variant]:
    base = model.parameters
    t_factors = _t_factors(base, "154(b)")
    return [
        _shift("constant positions", "139", constant_positions=True),
        *_dependence(base, "151"),
        *(_one_factor("152", percent) for percent in (*range(0, 50, 5), *range(50, 81, 10))),
        _t_copula("t copula, 8 degrees of freedom", "154(a)", 8),
        t_factors,
        _t_copula("t copula, fitted", "154(c)", options.fitted_dof),
        _not_run("t law on the factors alone, fitted", "154(d)", t_factors.obstacle),
        *_recoveries(base, "157"),
        _shift("PDs floored at 1 bp", "157(c)", pd_floor=0.0001),
        _shift("PDs floored at 3 bp", "157(c)", pd_floor=0.0003),
        *_pds("157(c)", 0.1),
    ]


def _of_drc(model: Model, options: StressOptions) -> list[Variant]:
    """Rows that a later release adds go last, so that the earlier ones keep their places."""
    base = model.parameters
    rows = [
        *_dependence(base, "138"),
        _random_recovery("recovery independent of the factors", "138(g)", base, recovery_correlation=0),
        *(_one_factor("139", percent) for percent in range(20, 81, 10)),
        *(_t_copula(f"t copula, {dof} degrees of freedom", "141(a)", dof) for dof in (5, 8, 10)),
        _t_factors(base, "141(b)"),
        _t_recoveries(base, "141(c)"),
        *_recoveries(base, "146"),
        *_pds("146(c)", 0.25),
    ]
    if options.as_release is not None:
        return rows
    return [*rows, _with_loadings_kept(model, "138(e)", 1.0), _with_loadings_kept(model, "138(f)", 0.0)]


_LISTS = {IRC: _of_irc, DRC: _of_drc}


def variants(base: Model, options: StressOptions) -> list[Variant]:
    """The 35 of the IRC, or the 27 of the DRC and the second reading of two of them."""
    return _LISTS[options.chosen_charge](base, options)
