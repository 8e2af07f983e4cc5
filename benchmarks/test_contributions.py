"""The spread of the largest contributions between seeds, and its cost, against an earlier commit's on the same book."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from benchmarks import bank
from benchmarks.processes import ROOT, python, unpack
from benchmarks.targets import Estimate, TimeRatio

pytestmark = pytest.mark.long
RELEASE = "11ee106"
SEEDS = {"irc": 12, "drc": 24}
LARGEST = 20
# Public names only, so that it runs in either tree. A short run first loads the kernels.
_RUN = """
import json, pickle, sys, time, warnings
import irc_sim
warnings.simplefilter("ignore")
with open(sys.argv[1], "rb") as file:
    table, options = pickle.load(file)
irc_sim.run(table, paths=2000, **options).contributions()
for more in json.loads(sys.argv[2]):
    started = time.perf_counter()
    shares = irc_sim.run(table, **options, **more).contributions()["irc"]
    print(json.dumps([time.perf_counter() - started, shares.to_dict()]))
"""


def runs(tree, job, seeds, **more):
    """The seconds of each seed's run with its contributions, and a table [seed, issuer] of those."""
    printed = python(tree, _RUN, job, json.dumps([{"seed": seed, **more} for seed in seeds]))
    times, shares = zip(*map(json.loads, printed.splitlines()), strict=True)
    return list(times), pd.DataFrame(shares)


def median_spread(shares):
    """Over the columns of an array [seed, issuer], each as a share of its mean."""
    return np.median(shares.std(axis=0, ddof=1) / shares.mean(axis=0))


def over(ours, theirs):
    """The ratio of two median spreads, with a standard error from resampling the seeds."""
    random = np.random.default_rng(0)
    resampled = [
        median_spread(random.choice(ours, len(ours))) / median_spread(random.choice(theirs, len(theirs)))
        for _ in range(200)
    ]
    return Estimate(median_spread(ours) / median_spread(theirs), float(np.std(resampled)))


@pytest.mark.parametrize("draw", range(3))
@pytest.mark.parametrize("charge", SEEDS)
def test_the_twenty_largest(report, tmp_path, charge, draw):
    """The trees take turns on a few seeds at a time. Both use every core, as a default run does."""
    table, options = bank.bank(draw)
    options = bank.with_matrix(options, "Moody's" if bank.MOODYS.exists() else "synthetic")
    job = tmp_path / "job.pickle"
    job.write_bytes(pickle.dumps((table, options | {"charge": charge})))
    release = unpack(RELEASE, tmp_path / "release")
    times = {ROOT: [], release: []}
    tables = {ROOT: [], release: []}
    for seeds in np.array_split(np.arange(SEEDS[charge]), 4):
        for tree in times:
            seconds, shares = runs(tree, job, seeds.tolist())
            times[tree] += seconds
            tables[tree].append(shares)
    largest = pd.concat(tables[ROOT] + tables[release]).mean().nlargest(LARGEST).index
    ours, theirs = (pd.concat(tables[tree])[largest].to_numpy() for tree in (ROOT, release))
    longer = runs(ROOT, job, range(100, 100 + SEEDS[charge]), paths=400_000)[1][largest].to_numpy()

    name = f"{charge.upper()} of bank book {draw}"
    detail = f"{median_spread(ours):.2%} against {median_spread(theirs):.2%}"
    report(f"{name}: spread of contributions, over {RELEASE}'s", over(ours, theirs), 0.5, detail, most=True)
    detail = f"{np.median(times[ROOT]):.2f} against {np.median(times[release]):.2f} s"
    ratio = TimeRatio(np.median(times[ROOT]) / np.median(times[release]))
    report("  the time of that default run", ratio, 1, detail, most=True)
    report("  the spread at four times the paths", over(longer, ours), 0.6, f"{median_spread(longer):.2%}", most=True)
