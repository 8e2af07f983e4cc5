import errno
import gzip
import json
import os
from dataclasses import replace
from pathlib import Path

import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.io.records import samplers
from irc_sim.simulation import pilot
from tests import books

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def result():
    return irc_sim.run(books.bonds(), paths=3000)


def listing(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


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


@pytest.mark.parametrize("field", ["directions", "shares", "shocks", "thresholds"])
def test_a_damaged_sampler_is_refused_before_a_kernel_sees_it(result, field):
    (mixture,) = result.sampler.mixtures
    damaged = replace(result.sampler, mixtures=(mixture._replace(**{field: getattr(mixture, field)[:0]}),))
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
    for text, message in ((json.dumps(record | {"format": 3}), "Upgrade"), ("[]", "not an irc-sim record")):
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
    ("owner", "function", "earlier"), [(os, "fsync", False), (os, "fsync", True), (Path, "rename", True)]
)
def test_a_fault_while_writing_leaves_nothing_half_written(tmp_path, monkeypatch, fault, owner, function, earlier):
    small = irc_sim.implied_correlation(pd=0.016, observed=0.05)
    if earlier:
        small.write(tmp_path / "out")
    before, calls, real = listing(tmp_path), [], getattr(owner, function)

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == (6 if function == "rename" else 3):
            raise fault
        return real(*arguments)

    monkeypatch.setattr(owner, function, failing)
    with pytest.raises(InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        irc_sim.implied_correlation(pd=0.02, observed=0.05).write(tmp_path / "out", overwrite=True)
    assert listing(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["out"] * earlier
