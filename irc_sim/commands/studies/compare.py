"""``compare``: the charge under each defensible way of building the matrices, and over a calibration's error."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from irc_sim.calibration.bootstrap import BAND
from irc_sim.commands.call import Source, public
from irc_sim.commands.run.command import load_book, open_simulator
from irc_sim.commands.studies import CompareOptions
from irc_sim.commands.studies.study import Shown, Study, StudyResult, Variant, study_document
from irc_sim.errors import InputError, Notes
from irc_sim.io.inputs.calibration import Fit, read_resampled_fits
from irc_sim.io.inputs.matrices import read_matrix
from irc_sim.io.inputs.portfolio import Inputs
from irc_sim.io.records.record import Call
from irc_sim.model.factors import Factors
from irc_sim.model.market import Market
from irc_sim.model.parameters import Parameters, choose_parameters
from irc_sim.report.document import Document, money
from irc_sim.simulation.engine import Run, charge
from irc_sim.tpm import Matrix, plausible_matrices
from irc_sim.tpm.recipe import PdMethod, Rescale, roots_for

DATA, MERGER, ROOT, TIME_STEP = "data", "PD merger", "root", "time step"
KINDS = (DATA, MERGER, ROOT, TIME_STEP)
"""The three kinds of uncertainty in Yavin et al. (2011), and the time step, which dilutes correlation."""
CALIBRATION = "calibration"


@dataclass(frozen=True, eq=False)
class _Choice:
    """Other options, or other matrices, to choose the parameters from."""

    name: str
    kind: str
    options: Mapping[str, object] = field(default_factory=dict)
    market: Market | None = None
    obstacle: str = ""

    def variant(self, base_market: Market) -> Variant:
        def choose_again(base: Parameters, notes: Notes) -> Parameters:
            options = base.options.changed(**self.options)
            return choose_parameters(self.market or base_market, base.portfolio, options, notes)

        return Variant(name=self.name, kind=self.kind, change=choose_again, obstacle=self.obstacle)


def _time_steps(options: CompareOptions) -> list[_Choice]:
    monthly = _Choice("monthly steps", TIME_STEP, {"mode": "multi-step", "step_months": 1})
    quarterly = _Choice("quarterly steps", TIME_STEP, {"mode": "multi-step", "step_months": 3})
    if options.mode == "direct-jump":
        return [monthly, quarterly]
    jump = _Choice("direct jump", TIME_STEP, {"mode": "direct-jump"})
    return [quarterly if options.step_months == 1 else monthly, jump]


def _choices(market: Market, options: CompareOptions, alternatives: Sequence[Matrix]) -> list[list[_Choice]]:
    """For each thing that can be chosen, its values other than the base's."""

    def others(option: str, values: Sequence[object], kind: str, obstacle: str = "") -> list[_Choice]:
        return [
            _Choice(f"{option.replace('_', '-')} {value}", kind, {option: value}, obstacle=obstacle)
            for value in values
            if value != getattr(options, option)
        ]

    no_pds = "" if market.pds else "There are no PDs to merge: give --pd."
    states = market.matrices[market.sector_matrix("")].states
    folds = [_Choice("no fold", MERGER, {"fold": None})] if options.fold else others("fold", states[-2:-1], MERGER)
    roots = [
        replace(root, options={**root.options, "keep_zero": ()})
        for root in others("root", roots_for(*market.matrices.values()), ROOT)
    ]
    return [
        [_Choice(f"matrix {matrix.name}", DATA, market=market.with_matrix(matrix)) for matrix in alternatives],
        others("pd_method", get_args(PdMethod), MERGER, no_pds),
        others("pd_aggregate", ("mean", "max"), MERGER, no_pds),
        folds,
        others("rescale", get_args(Rescale), MERGER),
        roots,
        _time_steps(options),
    ]


def _combinations(choices: list[list[_Choice]], options: CompareOptions) -> Iterator[_Choice]:
    """Every combination of two or more. A direct jump takes no root, so it is not combined with one."""
    possible = [[None, *(value for value in values if not value.obstacle)] for values in choices]
    for combination in itertools.product(*possible):
        parts = [part for part in combination if part is not None]
        changes = {key: value for part in parts for key, value in part.options.items()}
        rootless = changes.get("mode", options.mode) == "direct-jump" and "root" in changes
        if len(parts) > 1 and not rootless:
            yield _Choice(", ".join(part.name for part in parts), "combination", changes, parts[0].market)


def _variants(market: Market, options: CompareOptions, alternatives: Sequence[Matrix]) -> list[Variant]:
    """One choice at a time, and then for a grid their combinations."""
    choices = _choices(market, options, alternatives)
    tried = [value for values in choices for value in values]
    if options.grid:
        tried += _combinations(choices, options)
    return [choice.variant(market) for choice in tried]


def _redrawn(market: Market, options: CompareOptions) -> list[Variant]:
    """The book under plausible redraws of every matrix that has counts. Empty if none has."""
    with_counts = [(sector, matrix) for sector, matrix in market.matrices.items() if matrix.observations is not None]
    draws = {
        sector: plausible_matrices(matrix, options.draws, options.seed + place)
        for place, (sector, matrix) in enumerate(with_counts)
    }
    variants = []
    for draw in range(options.draws if draws else 0):
        matrices = {**market.matrices, **{sector: drawn[draw] for sector, drawn in draws.items()}}
        choice = _Choice(f"draw {draw + 1}", "sampling error", market=replace(market, matrices=matrices))
        variants.append(choice.variant(market))
    return variants


def _refitted(call: Call[CompareOptions], inputs: Inputs) -> list[Variant]:
    """The book on each of its calibration's resampled fits, with its proxies worked out afresh; or none."""
    calibration = inputs.context.calibration
    if calibration is None:
        return []
    if not calibration.resamples:
        call.notes.warn(
            f"{calibration.folder} holds no resampled fits, since release 0.2 stored none, so the calibration's error"
            " is not measured. Calibrate again; --loadings annual gives the same model."
        )
        return []
    call.notes.assume(
        "The band over the resampled fits aims at 90%. On simulated ten-year histories it held the true charge 87% of"
        " the time or more for a granular long book, and as little as 82% for a concentrated or a hedged one. It"
        " leaves out how far an issuer on proxy loadings differs from its group, and any change in the market."
    )

    def on_fit(fit: Fit, base: Parameters, notes: Notes) -> Parameters:
        issuers = calibration.tied(base.portfolio.issuers, inputs.context.renames, fit)
        refitted = replace(base, portfolio=replace(base.portfolio, issuers=issuers), correlation=issuers.correlation)
        return refitted.on_factors(Factors(calibration.factors.names, fit.model.correlation))

    return [
        Variant(name=f"fit {number}", kind=CALIBRATION, change=partial(on_fit, fit))
        for number, fit in enumerate(read_resampled_fits(call.reader, calibration), 1)
    ]


def _correlation_band(fits: pd.DataFrame) -> tuple[float, float] | None:
    """The fits stand at the middles of equal slices of probability, which are Hazen's plotting positions."""
    if fits.empty:
        return None
    if (fits["reason"] != "").any():
        raise InputError(f"a resampled fit of the calibration cannot be run: {fits['reason'].max()}")
    low, high = np.quantile(fits["irc"].astype(float), BAND, method="hazen")
    return float(low), float(high)


def compare_document(
    study: Shown,
    uncertainty: dict[str, float | None],
    matters_most: str | None,
    sampling_band: tuple[float, float] | None,
    correlation_band: tuple[float, float] | None,
) -> Document:
    """With the range from each kind of choice."""
    document = study_document("Compare", "variant", study, ["kind", "irc", "change", "relative", "low", "high"])
    amount = money(charge(study.base.tail)[0])
    if correlation_band:
        low, high = map(amount, correlation_band)
        band = f"{low} to {high}  (90% band, from the error of the fitted correlations)"
        document.headline.insert(1, ("Over the resampled fits", band))
    for kind, width in uncertainty.items():
        untried = "not measured" + (": give --alternative, or a matrix of counts" if kind == DATA else "")
        document.headline.append(
            (
                f"Range from the {kind}",
                untried if width is None else amount(width) + ("  (matters most)" if kind == matters_most else ""),
            )
        )
    if sampling_band:
        document.headline.append(
            (
                "The matrix's sampling error",
                f"{amount(sampling_band[0])} to {amount(sampling_band[1])}  (95% band)",
            )
        )
    return document


class CompareResult(StudyResult):
    """The charge under each way of building the matrices."""

    def __init__(
        self, call: Call[Any], base: Run, variants: pd.DataFrame, draws: pd.DataFrame, fits: pd.DataFrame
    ) -> None:
        super().__init__(call, base, variants)
        self._draws = draws
        drawn = draws["irc"].dropna().astype(float)
        self.sampling_band = (float(drawn.quantile(0.025)), float(drawn.quantile(0.975))) if len(drawn) > 1 else None
        """The middle 95% of the charges under plausible redraws of the matrix, if it has counts."""
        self._fits = fits
        self.correlation_band = _correlation_band(fits)
        """The 5th and 95th percentiles of the charge over the calibration's resampled fits, if there are any."""
        self.uncertainty: dict[str, float | None] = {}
        """The range of the charge over each kind of choice; None if none was tried."""
        for kind in KINDS:
            charges = [*self._built["irc"][self._built["kind"] == kind], *((kind == DATA and self.sampling_band) or ())]
            self.uncertainty[kind] = max(self.irc, *charges) - min(self.irc, *charges) if charges else None
        if self.correlation_band:
            self.uncertainty[CALIBRATION] = max(self.irc, *self.correlation_band) - min(
                self.irc, *self.correlation_band
            )
        widths = {kind: width for kind, width in self.uncertainty.items() if width}
        self.matters_most = max(widths, key=widths.__getitem__, default=None)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        resampled = {"sampling_error": self._draws, "calibration_error": self._fits}
        return super().tables() | {name: table for name, table in resampled.items() if len(table)}

    def _figures(self) -> dict[str, Any]:
        return super()._figures() | {
            name: getattr(self, name) for name in ("uncertainty", "matters_most", "sampling_band", "correlation_band")
        }

    def _document(self) -> Document:
        return compare_document(
            self._shown(), self.uncertainty, self.matters_most, self.sampling_band, self.correlation_band
        )


@public("compare")
def compare(call: Call[CompareOptions], portfolio: Source) -> CompareResult:
    """The charge under each defensible way of building the matrices, on common random numbers.

    With ``calibration``, also its band over the resampled fits.
    """
    options = call.options
    loaded = load_book(call, portfolio)
    market = loaded.inputs.market
    alternatives = [read_matrix(call.reader, source) for source in options.alternative]
    variants = _variants(market, options, alternatives)
    refitted = _refitted(call, loaded.inputs)
    with open_simulator(call) as simulator:
        study = Study(call, loaded, simulator)
        table = study.table(variants)
        draws = study.table(_redrawn(market, options))
        fits = study.table(refitted)
    if failed := int((draws["reason"] != "").sum()):
        call.notes.warn(
            f"{failed} of {len(draws)} redrawn matrices could not be built, and are left out of the band:"
            f" {draws['reason'].max()}"
        )
    return CompareResult(call, study.base, table, draws, fits)
