"""The defensible ways of building the matrices, as variants of a run."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from irc_sim.analysis.variants import Variant
from irc_sim.options.models import CompareOptions
from irc_sim.simulation.inputs import Market
from irc_sim.tpm import Matrix, plausible_matrices
from irc_sim.tpm.recipe import PdMethod, Rescale, roots_for

DATA, MERGER, ROOT, TIME_STEP = "data", "PD merger", "root", "time step"
KINDS = (DATA, MERGER, ROOT, TIME_STEP)
"""The three kinds of uncertainty in Yavin et al. (2011), and the time step, which dilutes correlation."""


def _choices(market: Market, options: CompareOptions, alternatives: Sequence[Matrix]) -> list[list[Variant]]:
    """For each choice, its values other than the base's."""

    def others(option: str, values: Sequence[object], kind: str, obstacle: str = "") -> list[Variant]:
        return [
            Variant(f"{option.replace('_', '-')} {value}", kind, {option: value}, obstacle=obstacle)
            for value in values
            if value != getattr(options, option)
        ]

    no_pds = "" if market.pds else "There are no PDs to merge: give --pd."
    states = market.matrices[market.sector_matrix("")].states
    folds = [Variant("no fold", MERGER, {"fold": None})] if options.fold else others("fold", states[-2:-1], MERGER)
    if options.mode == "direct-jump":
        steps = [
            Variant(f"{name} steps", TIME_STEP, {"mode": "multi-step", "step_months": months})
            for name, months in (("monthly", 1), ("quarterly", 3))
        ]
    else:
        name, months = ("quarterly", 3) if options.step_months == 1 else ("monthly", 1)
        steps = [
            Variant(f"{name} steps", TIME_STEP, {"step_months": months}),
            Variant("direct jump", TIME_STEP, {"mode": "direct-jump"}),
        ]
    roots = [
        replace(one, options={**one.options, "keep_zero": ()})
        for one in others("root", roots_for(*market.matrices.values()), ROOT)
    ]
    return [
        [Variant(f"matrix {matrix.name}", DATA, market=market.with_matrix(matrix)) for matrix in alternatives],
        others("pd_method", get_args(PdMethod), MERGER, no_pds),
        others("pd_aggregate", ("mean", "max"), MERGER, no_pds),
        folds,
        others("rescale", get_args(Rescale), MERGER),
        roots,
        steps,
    ]


def variants(market: Market, options: CompareOptions, alternatives: Sequence[Matrix]) -> list[Variant]:
    """One choice at a time; then, for a grid, every combination of two or more."""
    choices = _choices(market, options, alternatives)
    found = [variant for choice in choices for variant in choice]
    possible = [[None, *(variant for variant in choice if not variant.obstacle)] for choice in choices]
    for picks in itertools.product(*possible) if options.grid else ():
        parts = [pick for pick in picks if pick is not None]
        changes = {key: value for part in parts for key, value in part.options.items()}
        rootless = changes.get("mode", options.mode) == "direct-jump" and "root" in changes
        if len(parts) > 1 and not rootless:
            found.append(Variant(", ".join(part.name for part in parts), "combination", changes, parts[0].market))
    return found


def resampled(market: Market, options: CompareOptions) -> list[Variant]:
    """The book under plausible redraws of every matrix that has counts. Empty if none has."""
    counted = {sector: matrix for sector, matrix in market.matrices.items() if matrix.observations is not None}
    draws = {
        sector: plausible_matrices(matrix, options.draws, options.seed + i)
        for i, (sector, matrix) in enumerate(counted.items())
    }
    return [
        Variant(
            f"draw {i + 1}",
            "sampling error",
            market=replace(market, matrices={**market.matrices, **{sector: one[i] for sector, one in draws.items()}}),
        )
        for i in range(options.draws if counted else 0)
    ]
