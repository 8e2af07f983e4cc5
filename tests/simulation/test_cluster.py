"""Dask, on a real cluster of separate processes on the loopback interface."""

import json
import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster

import irc_sim
from irc_sim.simulation import engine
from tests import books
from tests.books import figures

OPTIONS = {"paths": 300_000, "copula": "t", "dof": 7, "random_recovery": True}


@pytest.fixture(scope="module")
def alone():
    return irc_sim.run(books.bonds(), **OPTIONS)


@pytest.fixture(scope="module")
def client(alone):
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client:
        yield client


def test_a_client_and_an_address_give_the_same_bits_and_the_book_is_sent_once(client, alone, monkeypatch):
    submitted, submit = [], client.submit
    monkeypatch.setattr(
        client, "submit", lambda function, *args, **kw: submitted.append(args) or submit(function, *args, **kw)
    )
    for scheduler in (client, client.scheduler.address):
        result = irc_sim.run(books.bonds(), scheduler=scheduler, **OPTIONS)
        assert figures(result) == figures(alone)
        np.testing.assert_array_equal(result._run.losses, alone._run.losses)
    assert sum(isinstance(args[0], bytes) and b"Book" in args[0][:200] for args in submitted) == 1
    assert len(submitted) > 10


def test_a_worker_killed_mid_run_changes_nothing(client, alone, monkeypatch):
    victims, add = [next(iter(client.run(os.getpid).values()))], engine._Collector.add

    def add_and_kill(collector, *arrays):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        add(collector, *arrays)

    monkeypatch.setattr(engine._Collector, "add", add_and_kill)
    assert figures(irc_sim.run(books.bonds(), scheduler=client, **OPTIONS)) == figures(alone)
    assert not victims


def test_scheduler_local(cli):
    arguments = "run", books.EXAMPLE, "--as-of", books.AS_OF, "--paths", 5000, "--json"
    assert (
        json.loads(cli(*arguments, "--scheduler", "local").stdout)["irc"] == json.loads(cli(*arguments).stdout)["irc"]
    )
