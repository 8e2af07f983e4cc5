"""The reports on transition matrices."""

from functools import partial

import numpy as np
import pandas as pd

from irc_sim.report import plots
from irc_sim.report.columns import column_sections
from irc_sim.report.document import Chart, Document, Section, percent, significant, spaced
from irc_sim.tpm import Matrix, StepMatrix, error_bars
from irc_sim.tpm.estimation import Estimate
from irc_sim.tpm.matrix import labelled


def heat_map(name: str, title: str, built: StepMatrix) -> Chart:
    """A matrix beside the error of its root."""
    draw = partial(
        plots.heat_maps,
        annual=labelled(built.annual[:-1], built.states),
        difference=labelled(built.difference[:-1], built.states),
    )
    return Chart(
        name,
        f"Matrix {title}",
        draw,
        f"The {built.root} root, with a Frobenius error of {built.errors['frobenius']:.4%}. It misses an annual PD by"
        f" up to {np.nanmax(np.abs(built.relative_difference[:, -1])):.1%} of itself.",
    )


def _bar_section(matrix: Matrix) -> list[Section]:
    if matrix.observations is None:
        return []
    low, high = (labelled(bound, matrix.states).iloc[:, -1] for bound in error_bars(matrix))
    table = pd.DataFrame(
        {
            "observations": matrix.observations,
            "PD": matrix.values[:-1, -1],
            "95% low": low,
            "95% high": high,
        }
    )
    note = (
        "Clopper-Pearson bounds, which treat issuers as independent. With --out, low95.csv and high95.csv have every"
        " cell."
    )
    return [Section("Sampling error of the source's PDs", table, percent(3), {"observations": "{:,.0f}".format}, note)]


def matrix_document(
    source: Matrix, built: StepMatrix, pds: pd.DataFrame, findings: list[str], methods: pd.DataFrame | None
) -> Document:
    """The annual and the step matrix, with their errors."""
    errors, brief = built.errors, len(built.states) <= 12
    period = "Monthly" if built.steps == 12 else "Quarterly"
    norms = ", ".join(
        f"{label} {errors[key]:.4%}"
        for label, key in (
            ("1-norm", "l1"),
            ("2-norm", "l2"),
            ("infinity norm", "linf"),
            ("largest entry", "max_abs"),
        )
    )
    pds = pds if built.jlt_multipliers is None else pds.assign(JLT_multiplier=built.jlt_multipliers)
    parts: list[Section | Chart] = [
        heat_map("matrix", source.name, built),
        Section(
            "Annual matrix after the PD, fold and rescale steps, in percent",
            labelled(built.annual[:-1], built.states),
            percent(4 if brief else 2, sign=False),
            brief=brief,
        ),
        Section(
            f"{period} matrix, in percent",
            labelled(built.step[:-1], built.states),
            percent(4 if brief else 3, sign=False),
            brief=brief,
        ),
        Section(
            "Annual PDs",
            pds.rename(columns=spaced),
            percent(4),
            {"relative error": percent(), "JLT multiplier": significant},
        ),
        Section(
            "Relative difference, in percent",
            labelled(built.relative_difference[:-1], built.states),
            percent(0, sign=False),
            note="A dash marks a zero of the annual matrix.",
            brief=False,
        ),
        *_bar_section(source),
    ]
    remarks = list(findings)
    if methods is not None:
        note = (
            "Errors are against each method's own annual matrix. The columns by rating are the annual PDs that the"
            " step matrix gives."
        )
        parts.append(
            Section(
                "Every method",
                methods.drop(columns=["reason", "l1", "l2", "linf"]).dropna(subset="frobenius"),
                percent(4),
                note=note,
            )
        )
        remarks += [
            f"Not built: {method} with {root}. {reason}"
            for method, root, reason in methods[["pd_method", "root", "reason"]].to_numpy()
            if reason
        ]
    headline = [("Frobenius error of the annual power", f"{errors['frobenius']:.4%}"), ("Other norms", norms)]
    return Document(f"{period} matrix from {source.name}, by the {built.root} root", headline, parts, remarks)


def estimate_document(source: str, found: Estimate, columns: pd.DataFrame) -> Document:
    """The matrix, what withdrawals do to it, and its sampling error."""
    matrix = found.matrix.to_frame(observations=True)[:-1]
    headline = [
        ("Window", f"{found.start:%Y-%m-%d} to {found.end:%Y-%m-%d}"),
        ("Issuer-years", f"{matrix['observations'].sum():,.0f}"),
    ]
    table = matrix.drop(columns="observations").assign(withdrawn=found.withdrawn)
    bias = pd.DataFrame()
    if found.censored_pds is not None and found.withdrawn.any():
        bias = pd.DataFrame({"PD": found.matrix.values[:-1, -1], "if censored": found.censored_pds}, table.index)
        bias["bias"] = bias["PD"] / bias["if censored"].replace(0, np.nan) - 1
    return Document(
        f"The {found.matrix.name} from {source}",
        headline,
        [
            Section("Annual matrix", table, percent(), note="The rows sum to 100% without the withdrawn share."),
            Section("What removing the withdrawn does to the PDs", bias, percent(3), {"bias": percent(1)}),
            *_bar_section(found.matrix),
            *column_sections(columns),
        ],
    )
