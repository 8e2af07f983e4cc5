"""The report on why the charge moved."""

from functools import partial

from irc_sim.analysis.attribution import Attribution, Stored
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money

_ENDS = {"low": "95% low", "high": "95% high"}
_CAUSES_SHOWN = 3


def attribution_document(found: Attribution) -> Document:
    """The waterfall, the causes, their steps in order, and the issuers behind the largest."""
    old, new, causes, model = found.old, found.new, found.causes, found.model_part
    amount, signed = (money(max(old.irc, new.irc), signed=one) for one in (False, True))

    def line(run: Stored) -> str:
        dated = f", as of {run.setting.options.as_of}" if run.setting.options.as_of else ""
        return f"{amount(run.irc)}  ({run.name}{dated})"

    verdict, (fall, rise) = "material" if model["material"] else "not material", model["thresholds"]
    headline = [
        (
            f"Change in the {new.setting.options.charge.upper()}",
            f"{signed(new.irc - old.irc)} {new.setting.portfolio.currency}".strip(),
        ),
        ("Old", line(old)),
        ("New", line(new)),
        (
            "The model's part",
            f"{signed(model['change'])}, or {model['share']:+z.1%}: {verdict}  (from {rise:+.0%} or {fall:+.0%})",
        ),
    ]
    sizes = causes["change"].drop("simulation").abs()
    largest = sizes[sizes > 0].nlargest(_CAUSES_SHOWN).index
    issuers = found.issuers.set_index("cause")
    parts: list[Section | Chart] = [
        Chart(
            "waterfall",
            "From the old charge to the new",
            partial(plots.waterfall, before=old.irc, causes=causes),
            "The lines are 95% intervals.",
        ),
        Section(
            "By cause",
            causes.rename(columns=_ENDS),
            signed,
            note="The model's part is matrices, correlations and method.",
        ),
        Section(
            "The steps, in the order taken",
            found.steps.rename(columns=_ENDS | {"detail": "what changed"}),
            signed,
            note="Each is measured after those above it. Another order would split the change otherwise.",
        ),
        Section(
            "The issuers behind the largest causes",
            issuers.loc[[cause for cause in largest if cause in issuers.index]],
            signed,
            note="The change in each one's contribution to the charge.",
        ),
    ]
    return Document("Why the charge moved", headline, parts, opening=2)
