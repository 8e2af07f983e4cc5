import contextlib
import errno
import gzip
import json
import multiprocessing
import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.io.records import folder
from irc_sim.simulation.sampling import pilot
from irc_sim.simulation.sampling import sampler as samplers
from tests import books

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def result():
    return irc_sim.run(books.bonds(), paths=3000)


def listing(place):
    return {path: path.read_bytes() for path in place.rglob("*") if path.is_file()}


def test_a_record_reruns_to_the_same_bits_after_its_inputs_are_gone(cli, tmp_path):
    cli("init", "in")
    printed = json.loads(
        cli(
            "run",
            "in/portfolio.csv",
            "--config",
            "in/irc-sim.toml",
            "--precision",
            "2%",
            "--seed",
            9,
            "--out",
            "out",
            "--json",
        ).stdout
    )
    for path in (tmp_path / "in").iterdir():
        path.unlink()
    record = irc_sim.load("out")
    assert record.results == printed
    assert (record.version, record.options["seed"], record.options["root"]) == (irc_sim.__version__, 9, "weighted")
    assert {"in/portfolio.csv", "in/curves.csv", "moodys-corporate"} <= set(record.inputs)
    again = json.loads(cli("rerun", "out", "--json").stdout)
    assert (again["irc"], again["contributions"], again["warnings"]) == (
        printed["irc"],
        printed["contributions"],
        printed["warnings"],
    )
    assert "matches the record" in again["assumptions"][-1]


CALLS = {
    "run": lambda: irc_sim.run(
        books.bonds(), matrix={"*": irc_sim.transition_matrix("moodys-financial").annual}, paths=2000
    ),
    "stress": lambda: irc_sim.stress(
        books.bonds(), stresses=[{"name": "mine", "pd_scale": 1.5}], only_own=True, paths=2000
    ),
    "what-if": lambda: irc_sim.what_if(irc_sim.run(books.bonds(), paths=2000), books.bonds().head(1)),
    "tpm": lambda: irc_sim.transition_matrix(irc_sim.tpm.Matrix(("B", "D"), [[0.9, 0.1], [0, 1]])),
    "pool": lambda: irc_sim.pool(books.CORPORATE, size="inf", paths=2000),
    "implied-correlation": lambda: irc_sim.implied_correlation(pd=0.016, observed=0.05),
    "check": lambda: irc_sim.check(books.EXAMPLE, as_of=books.AS_OF),
}


@pytest.mark.parametrize("command", CALLS)
def test_results_made_in_python_rerun_too(tmp_path, command):
    CALLS[command]().write(tmp_path / "out")
    assert irc_sim.load(tmp_path / "out").command == command
    assert "matches the record" in irc_sim.rerun(tmp_path / "out").assumptions[-1]


def test_a_record_of_format_1_still_opens_whole_and_reruns():
    record = irc_sim.load(STORED / "format_1")
    again = irc_sim.rerun(record).to_dict()
    assert set(record.results) <= set(again)
    assert any("so the two agree within" in text for text in again["assumptions"])
    assert again["step_correlation"] == pytest.approx(record.results["step_correlation"])
    assert record.results["warnings"][0] in again["warnings"]  # the sovereigns keep the PDs that they had


def test_a_record_of_format_2_reruns_on_its_own_sampler_whatever_the_pilot_does(monkeypatch):
    monkeypatch.delattr(pilot, "fit")
    record = irc_sim.load(STORED / "format_2")
    again = irc_sim.rerun(record)
    assert (again.irc, *again.irc_ci95) == pytest.approx((record.results["irc"], *record.results["irc_ci95"]), rel=1e-9)
    assert again.sampler.weighted


def test_a_run_on_a_passed_sampler_reruns(tmp_path, result):
    irc_sim.run(books.bonds().head(60), paths=3000, sampler=result.sampler).write(tmp_path)
    again = irc_sim.rerun(tmp_path)
    assert "matches the record to the last bit" in again.assumptions[-1]
    assert again.sampler.mixtures == result.sampler.mixtures


@pytest.mark.parametrize("field", ["directions", "shares", "shifts", "thresholds"])
def test_a_damaged_sampler_is_refused_before_a_kernel_sees_it(result, field):
    (mixture,) = result.sampler.mixtures
    damaged = replace(result.sampler, mixtures=(mixture._replace(**{field: getattr(mixture, field)[:0]}),))
    with pytest.raises(InputError, match="stored sampler is damaged"):
        samplers.from_bytes(samplers.to_bytes({"base": damaged}), "record")


@pytest.mark.parametrize(
    "damage",
    [
        lambda redraws: redraws._replace(large=()),
        lambda redraws: redraws._replace(aims=redraws.aims[1:]),
        lambda redraws: redraws._replace(aims=tuple(aim._replace(halving=0) for aim in redraws.aims)),
        lambda redraws: redraws._replace(large=(redraws.large[0]._replace(loss=10**6),)),
        lambda redraws: redraws._replace(rest=(redraws.large[0]._replace(cut=float("nan")),)),
        lambda redraws: redraws._replace(
            rest=(redraws.large[0]._replace(name=redraws.large[0].name._replace(factors=(9,))),)
        ),
    ],
)
def test_damaged_redraws_are_refused_too(result, damage):
    (mixture,) = result.sampler.mixtures
    assert samplers.from_bytes(samplers.to_bytes({"base": result.sampler}), "record")["base"].mixtures == (mixture,)
    damaged = replace(result.sampler, mixtures=(mixture._replace(redraws=damage(mixture.redraws)),))
    with pytest.raises(InputError, match="stored sampler is damaged"):
        samplers.from_bytes(samplers.to_bytes({"base": damaged}), "record")


def test_damage_and_differences_are_noticed(tmp_path, result):
    result.write(tmp_path)
    path = tmp_path / "result.json"
    record = json.loads(path.read_text())
    path.write_text(json.dumps(record | {"results": record["results"] | {"irc": 1.0}}))
    assert "differs from the record" in irc_sim.rerun(tmp_path).warnings[-1]
    next((tmp_path / "inputs").iterdir()).write_bytes(gzip.compress(b"other"))
    with pytest.raises(InputError, match="missing or has changed"):
        irc_sim.rerun(tmp_path)
    for text, message in ((json.dumps(record | {"format": 4}), "Upgrade"), ("[]", "not an irc-sim record")):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            irc_sim.load(tmp_path)


def test_a_result_is_never_replaced_silently_and_other_files_are_left_alone(tmp_path, result):
    (tmp_path / "mine.txt").write_text("keep")
    result.write(tmp_path)
    before = listing(tmp_path)
    other = irc_sim.transition_matrix(books.CORPORATE)
    with pytest.raises(InputError, match="--overwrite"):
        other.write(tmp_path)
    assert listing(tmp_path) == before
    other.write(tmp_path, overwrite=True)
    assert {path.relative_to(tmp_path).as_posix() for path in listing(tmp_path)} == {
        *json.loads((tmp_path / "result.json").read_text())["files"],
        "result.json",
        "mine.txt",
    }


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=["full disk", "ctrl-c"]
)
@pytest.mark.parametrize(
    ("owner", "function", "earlier"), [(os, "fsync", False), (os, "fsync", True), (Path, "replace", True)]
)
def test_a_fault_while_writing_leaves_nothing_half_written(tmp_path, monkeypatch, fault, owner, function, earlier):
    small = irc_sim.implied_correlation(pd=0.016, observed=0.05)
    if earlier:
        small.write(tmp_path / "out")
    before, calls, real = listing(tmp_path), [], getattr(owner, function)

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise fault
        return real(*arguments)

    monkeypatch.setattr(owner, function, failing)
    with pytest.raises(InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        irc_sim.implied_correlation(pd=0.02, observed=0.05).write(tmp_path / "out", overwrite=True)
    assert listing(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["out"] * earlier


def test_overwrite_replaces_only_what_a_record_lists_and_never_an_input(cli, tmp_path):
    books.bonds().to_csv("positions.csv", index=False)
    before = listing(tmp_path)
    for flags in ((), ("--overwrite",)):
        message = cli("check", "positions.csv", "--out", ".", *flags, status=2).stderr
        assert "which is an input" in message
        assert "--overwrite" not in message
    shutil.copy("positions.csv", "book.csv")
    assert "never replaced" in cli("check", "book.csv", "--out", ".", "--overwrite", status=2).stderr
    assert before.items() <= listing(tmp_path).items()

    cli("tpm", books.CORPORATE, "--out", "out")
    annual = Path("out/annual.csv").read_bytes()
    assert "which is an input" in cli("tpm", "out/annual.csv", "--out", "out", "--overwrite", status=2).stderr
    cli("check", "book.csv", "--matrix", "out/annual.csv", "--out", "out", "--overwrite")
    assert Path("out/annual.csv").read_bytes() == annual
    with pytest.raises(InputError, match="is an input"):
        irc_sim.check("book.csv").to_excel(tmp_path / "book.csv")
    Path("result.json").write_text('{"mine": 1}')
    assert "never replaced" in cli("tpm", books.CORPORATE, "--out", ".", "--overwrite", status=2).stderr


def write_and_die(result, folder, call, number):
    """In a child: get a signal at a rename, and a Ctrl-C at every later one."""
    calls, real = [], Path.replace

    def dying(*arguments):
        calls.append(arguments)
        if len(calls) >= call:
            os.kill(os.getpid(), number)
        return real(*arguments)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    Path.replace = dying
    with contextlib.suppress(KeyboardInterrupt):
        result.write(folder, overwrite=True)


@pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "name", ["SIGKILL", *(pytest.param(name, marks=pytest.mark.slow) for name in ("SIGTERM", "SIGINT"))]
)
def test_a_write_killed_at_any_rename_leaves_a_whole_record_and_the_next_clears_up(tmp_path, name):
    old, new = (irc_sim.check(books.bonds(3, count)) for count in (4, 5))
    old.write(tmp_path / "first")
    seen = set()
    for call in range(1, 26):
        out = Path(shutil.copytree(tmp_path / "first", tmp_path / str(call)))
        child = multiprocessing.get_context("fork").Process(
            target=write_and_die, args=(new, out, call, getattr(signal, name))
        )
        child.start()
        child.join()
        record = irc_sim.load(out)
        seen.add(record.results["positions"])
        assert record.files()
        folder.sweep(out)
        listed = json.loads((out / "result.json").read_text())["files"]
        assert {path.relative_to(out).as_posix() for path in listing(out)} == {*listed, "result.json"}
        assert len(pd.read_csv(out / "positions.csv")) == record.results["positions"]
    assert seen == {4, 5}


def test_a_stage_in_use_is_left_alone(tmp_path):
    with folder.writing(tmp_path / "file", ()) as place:
        place.write_text("whole")
        folder.sweep(tmp_path)
    assert listing(tmp_path) == {tmp_path / "file": b"whole"}


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        (lambda record: record, 0, "every figure matches"),
        (lambda record: record | {"results": {}}, 2, "is damaged"),
        (lambda record: record | {"inputs": {}}, 2, "holds no copy of book.csv"),
        (lambda record: record | {"arguments": {}}, 2, "are damaged"),
        (lambda record: record | {"results": {"irc": record["results"]["irc"]}}, 1, "differs"),
        (lambda record: record | {"results": record["results"] | {"quantiles": {}}}, 1, "in quantiles"),
        (lambda record: record | {"version": "0.1.0", "results": {"seed": record["results"]["seed"]}}, 1, "differs"),
    ],
)
def test_rerun_checks_its_record_and_can_fail_a_script(cli, change, status, message):
    books.bonds(3, 3).to_csv("book.csv", index=False)
    result = irc_sim.run("book.csv", paths=1000, sampling="plain")
    store(result, Path("out"), change)
    assert message in " ".join(cli("rerun", "out", "--strict", status=status).output.split())
    if status < 2:
        assert json.loads(cli("rerun", "out", "--json").stdout)["rerun"]["matches"] == (status == 0)


def store(result, place, change):
    """A record without its report."""
    record, files = result._call.stored(result.to_dict())
    folder.write_folder(place, [*files.items(), ("result.json", json.dumps(change(record)).encode())], overwrite=False)


@pytest.mark.parametrize("charge", [-1.0, float("inf"), float("nan"), "5", True, None])
def test_capital_refuses_a_charge_that_no_run_gives(tmp_path, result, charge):
    store(
        result,
        tmp_path / "run",
        lambda record: record | {"results": record["results"] | {"irc": charge, "as_of": books.AS_OF}},
    )
    with pytest.raises(InputError, match=r"charge, .* is damaged"):
        irc_sim.capital(tmp_path)
