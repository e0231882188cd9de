"""A real cluster of two worker processes, on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from click.testing import CliRunner
from learning_models import assert_same, random_hmm, random_pcfg, random_strings

import pathsum as ps
from pathsum.cli import main
from pathsum.learning import cluster, corpus
from pathsum.parallel import cluster as remote

distributed = pytest.importorskip("distributed")
HMM, STRINGS = random_hmm(0, stop=True), random_strings(0, 400)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 60}
    with distributed.LocalCluster(**options, **quiet) as local, distributed.Client(local) as connected:
        yield connected


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(corpus, "SHARD_TOKENS", 60)
    monkeypatch.setattr(corpus, "SHARD_INPUTS", 2)


@pytest.mark.parametrize("model, inputs", [(HMM, STRINGS), (random_pcfg(0), random_strings(0, 5, 2))])
def test_the_result_is_the_local_one_and_shards_are_sent_once(client, monkeypatch, model, inputs):
    sent, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda values, **more: sent.extend(values) or scatter(values, **more))
    assert_same(ps.fit(model, inputs, 3, client=client), ps.fit(model, inputs, 3), 1e-10)
    kinds = [type(value).__name__ for value in sent]
    assert kinds[0] == "Job" and kinds[-4:] == ["bytes", "Weights", "Weights", "Weights"]


def test_held_out_skipping_and_errors(client):
    with pytest.warns(ps.PathsumWarning, match="input 400.*'yak'"):
        result = ps.fit(HMM, [*STRINGS, "yak"], 2, client=client, held_out=STRINGS[:30])
    assert result.held_out_log_likelihoods == ps.fit(HMM, STRINGS, 2, held_out=STRINGS[:30]).held_out_log_likelihoods
    inputs = [[0]] * 9 + [[0, 1, 1, 0]]
    with pytest.raises(ps.LimitError, match="input 9"):
        ps.fit(random_pcfg(0), inputs, client=client, max_length=3)
    with pytest.raises(ps.LimitError, match="input 9"):
        _ = ps.infer_many(random_pcfg(0), inputs, client=client, max_length=3).log_totals
    with pytest.raises(ps.PathsumError, match="must be a dask"):
        ps.fit(HMM, STRINGS, client="scheduler")


@pytest.mark.parametrize("extra", [[], [["yak"]], [ps.Lattice.from_tokens([1, 2])]])
def test_infer_many(client, extra):
    inputs = [*STRINGS[:20], *extra]
    there, here = ps.infer_many(HMM, inputs, client=client), ps.infer_many(HMM, inputs)
    np.testing.assert_allclose(there.log_totals, here.log_totals, rtol=1e-10)
    tables = there.marginals(), here.marginals()
    for ours, theirs in zip(*tables, strict=True) if isinstance(tables[1], list) else [tables]:
        np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), atol=1e-10)
    assert [path and path.states for path in there.best()] == [path and path.states for path in here.best()]
    assert there.map(lambda post: post.total) == pytest.approx(np.exp(here.log_totals))


def test_infer_many_with_ids_and_with_nothing(client):
    batch = ps.infer_many(HMM, np.concatenate(STRINGS), list(map(len, STRINGS)), client=client)
    np.testing.assert_allclose(batch.log_totals, ps.infer_many(HMM, STRINGS).log_totals, rtol=1e-10)
    assert len(ps.infer_many(HMM, [], client=client).log_totals) == 0


def test_a_cascade(client):
    cascade = [HMM, random_hmm(1, symbols=3)]
    there, here = (ps.fit(cascade, STRINGS[:5], 2, frozen=1, client=where) for where in (client, None))
    np.testing.assert_allclose(there.model[0].stored_weights(), here.model[0].stored_weights(), rtol=1e-10)
    assert there.model[1] is cascade[1]


def test_work_that_no_worker_takes_is_an_error_and_slow_work_is_not(client, monkeypatch):
    monkeypatch.setattr(remote, "SECONDS_IDLE", 0.2)
    monkeypatch.setattr(remote, "ATTEMPTS", 2)
    resident = remote.Resident(client, "shared", [])
    assert resident.gathered(lambda: [remote.Placed(client.submit(time.sleep, 0.8), "")]) == [None]
    with pytest.raises(ps.PathsumError, match="no worker took the work"):
        resident.gathered(lambda: [remote.Placed(client.submit(abs, 1, resources={"absent": 1}), "")])


def test_a_cluster_without_workers_warns_and_then_says_why(client, monkeypatch):
    monkeypatch.setattr(remote, "SECONDS_BEFORE_WARNING", 0)
    monkeypatch.setattr(remote, "SECONDS_FOR_A_WORKER", 0.5)
    monkeypatch.setattr(client, "nthreads", dict)
    with (
        pytest.warns(ps.PathsumWarning, match="no worker"),
        pytest.raises(ps.PathsumError, match="lost-worker-timeout"),
    ):
        ps.fit(HMM, STRINGS, client=client)


def test_the_command_takes_a_scheduler(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["train", "-", "--states", "2", "--iterations", "2", "-o"]
    for more in ["here.json"], ["there.json", "--scheduler", client.scheduler.address]:
        assert CliRunner().invoke(main, command + more, input="a b c\nb a\n" * 30).exit_code == 0
    assert ps.load("here.json") == ps.load("there.json")


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs signals")
def test_a_worker_is_killed_in_mid_iteration(client, tmp_path, monkeypatch):
    workers, marker, statistics_of = client.run(os.getpid), tmp_path / "killed", cluster.statistics_of
    victim = min(workers.values())

    def dying(*arguments):
        """The victim finishes three shards, and dies in its fourth."""
        thread = threading.current_thread()
        thread.shards_begun = getattr(thread, "shards_begun", 0) + 1
        if os.getpid() == victim and thread.shards_begun == 4:
            marker.touch()
            os.kill(victim, signal.SIGKILL)
        return statistics_of(*arguments)

    def sabotage(so_far):
        if so_far.iterations == 1:
            monkeypatch.setattr(cluster, "statistics_of", dying)

    assert_same(ps.fit(HMM, STRINGS, 4, client=client, callback=sabotage), ps.fit(HMM, STRINGS, 4), 1e-10)
    assert marker.exists()
