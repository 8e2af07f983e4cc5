"""The week's other jobs on the bank book: the ECB's list, each desk alone, and attribution."""

import numpy as np
import pytest

import irc_sim
from benchmarks import bank
from benchmarks.measure import seconds
from benchmarks.targets import Strict, TimeRatio

pytestmark = pytest.mark.long


@pytest.mark.parametrize("more", [{"fitted_dof": 6}, {"charge": "drc", "random_recovery": True}], ids=["IRC", "DRC"])
def test_the_ecbs_list(report, more):
    table, options = bank.bank()
    irc_sim.run(table[:50], paths=2000, **options).contributions()
    took = seconds(lambda: irc_sim.stress(table, set="ecb", precision=0.02, **options, **more))
    report(f"the ECB's list for the {more.get('charge', 'irc').upper()} at 2%, seconds", Strict(took), 120, most=True)


@pytest.mark.parametrize("precision", [None, 0.01])
def test_standalone(report, precision):
    """Twelve desks, each with positions in most sectors, so that they share many issuers."""
    table, options = bank.bank()
    table["desk"], options["precision"] = np.random.default_rng(0).integers(0, 12, len(table)), precision
    irc_sim.run(table[:50], **options)
    book, both = (seconds(lambda by=by: irc_sim.run(table, standalone=by, **options)) for by in (None, "desk"))

    def each(**more):
        return sum(seconds(lambda own=own: irc_sim.run(own, **options | more)) for _, own in table.groupby("desk"))

    usual, as_rough = each(), each(precision=0.02, paths=100_000)
    detail = f"{both - book:.1f} s against {usual:.1f} s, or {as_rough:.1f} s at the same 2%"
    report(
        f"a run for each desk, over --standalone, precision {precision}", TimeRatio(usual / (both - book)), 3, detail
    )


def test_attribution(report, tmp_path):
    (old, options), changed = bank.bank(), bank.bank(1)[1]
    new = old[100:].assign(notional=old["notional"].mask(old.index % 20 == 0, 2 * old["notional"]))
    issuers = options["issuers"].mask(
        (options["issuers"].index % 50 == 0)[:, None].repeat(29, axis=1), changed["issuers"]
    )
    irc_sim.run(old, precision=0.01, **options).write(tmp_path / "old")
    one = seconds(lambda: irc_sim.run(old, precision=0.01, **options).contributions())
    irc_sim.run(new, precision=0.01, random_recovery=True, **options | {"issuers": issuers}).write(tmp_path / "new")
    took = seconds(lambda: irc_sim.attribute(tmp_path / "old", tmp_path / "new"))
    report("attribution in five steps, over one run", TimeRatio(took / one), None, f"{took:.0f} s")
