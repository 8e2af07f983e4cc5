"""The week's jobs on the bank book: the ECB's list, each desk alone, attribution, and ``weekly`` itself."""

import numpy as np
import pytest

import irc_sim
from benchmarks import bank, books
from benchmarks.measure import seconds
from benchmarks.processes import command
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


def _two_weeks(folder):
    """The bank book on twelve desks, as files. In the second week it has aged, and has trades and new ratings."""
    (old, options), changed = bank.bank(), bank.bank(1)[1]["issuers"]
    old = old.assign(desk=np.random.default_rng(0).integers(0, 12, len(old)), seniority="senior")
    new = old[100:].assign(
        notional=old["notional"].mask(old.index % 20 == 0, 2 * old["notional"]), maturity=old["maturity"] - 7 / 360
    )
    issuers = options["issuers"]
    rerated = issuers.assign(rating=issuers["rating"].mask(issuers.index % 50 == 0, changed["rating"]))
    for name, table in {"old": old, "new": new, "old-issuers": issuers, "new-issuers": rerated}.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    for name in ("matrix", "factors"):
        options[name].to_csv(folder / f"{name}.csv")
    (folder / "irc-sim.toml").write_text('matrix = "matrix.csv"\nfactors = "factors.csv"\ncorrelation-basis = "step"\n')
    return {
        week: [
            folder / f"{week}.csv",
            "--issuers",
            folder / f"{week}-issuers.csv",
            "--as-of",
            date,
            "--config",
            folder / "irc-sim.toml",
        ]
        for week, date in (("old", "2026-03-24"), ("new", "2026-03-31"))
    }


@pytest.mark.parametrize("precision", [[], ["--precision", "1%"]], ids=["default", "1%"])
def test_weekly_against_the_nine_commands(report, tmp_path, precision):
    """Each command is a process, and writes its report. Both ways start from the same first week."""
    weeks = _two_weeks(tmp_path)
    history = tmp_path / "history"
    command("weekly", *weeks["old"], *precision, "--history", history)
    turns = []
    for turn in range(3):
        out = tmp_path / f"separate {turn}"
        separate = 0.0
        for name in ("irc", "drc", "standardised"):
            first = history / "2026-03-24" / name
            compute = ["standardised"] if name == "standardised" else ["run", "--charge", name, *precision]
            separate += command(*compute, *weeks["new"], "--out", out / name)[0]
            separate += command("attribute", first, out / name, "--out", out / f"{name}-change")[0]
            separate += command("capital", first, out / name, "--out", out / f"{name}-capital")[0]
        turns.append((command("weekly", *weeks["new"], *precision, "--history", history, "--overwrite")[0], separate))
    together, separate = np.median(turns, axis=0)
    name = f"weekly over the nine commands, {'at 1%' if precision else 'at 100,000 paths'}"
    report(name, TimeRatio(together / separate), 0.6, f"{together:.1f} s against {separate:.1f} s", most=True)


def test_the_page_of_a_million_positions(report, tmp_path):
    books.positions(100_000).assign(seniority="senior").to_csv(tmp_path / "book.csv", index=False)
    options = ["--as-of", "2026-03-31", "--matrix", books.MATRIX, "--history", tmp_path, "--precision", "1%"]
    took, memory = command("weekly", tmp_path / "book.csv", *options)
    page = (tmp_path / "2026-03-31" / "report.html").read_bytes()
    assert b"summarises the book&#39;s 1,000,000 positions" in page
    detail = f"a first week takes {took:.0f} s and {memory:.1f} GB"
    report("the page of 1,000,000 positions, MB", Strict(len(page) / 1e6), 10, detail, most=True)
