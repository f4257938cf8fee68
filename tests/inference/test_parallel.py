import io
import itertools
import os
import signal
import sys
import threading
from contextlib import nullcontext

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import msltreg as ms
from msltreg.inference import parallel
from msltreg.inference.bootstrap import Bootstrap, run_replicates
from msltreg.inference.survey import SamplingDesign
from tests.cohorts import histories, panel, spell_frame, visit_frame

SPELLS = spell_frame(300, 14)
FIT = ms.MultistateModel(histories(SPELLS), {"healthy": "age + bmi", "ill": ms.Cox("sex")}).fit(engine="arrays")


def draws(fit):
    return fit._fitted.draws.parameters


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_bar_appears_only_in_a_terminal(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    FIT.bootstrap(10, seed=1)
    assert ("Replicates" in screen.getvalue()) == is_terminal


def test_workers_use_one_blas_thread():
    with threadpool_limits(2):
        pools = list(parallel.on_threads(lambda _: threadpool_info(), range(4), 2))
        assert max(pool["num_threads"] for pool in threadpool_info()) == 2
    assert {pool["num_threads"] for own in pools for pool in own if pool["user_api"] == "blas"} == {1}


@pytest.fixture
def ctrl_c_interrupts():
    """A job in the background of a shell inherits an ignored SIGINT, and Python then sets no handler of its own."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_ctrl_c_drops_the_waiting_batches():
    started, interrupted, numbers = [], threading.Event(), itertools.count(1)

    def refit(weights):
        started.append(number := next(numbers))
        if number == 3:
            signal.pthread_kill(threading.get_ident(), signal.SIGINT)  # the hardest case: a worker's thread gets it
        if number >= 3:
            interrupted.wait(30)
            interrupted.set()  # if no interrupt came, the other batches finish at once and the test fails
        return weights.T, [""] * weights.shape[1]

    with pytest.raises(KeyboardInterrupt):
        run_replicates(Bootstrap(SamplingDesign.people(5), 1), refit, 1000, batch=1, n_jobs=2)
    interrupted.set()
    assert len(started) < 10


@pytest.fixture
def client(request):
    distributed = pytest.importorskip("distributed")
    n_workers = getattr(request, "param", 2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": n_workers, "threads_per_worker": 2}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_draws_even_when_a_worker_is_lost(client, monkeypatch):
    on_panel = ms.MultistateModel(panel(visit_frame(SPELLS, 1)), "age").fit()
    expected = [draws(FIT.bootstrap(1500, seed=1)), draws(on_panel.bootstrap(4, seed=1))]
    sent, scatter, workers = [], client.scatter, set(client.scheduler_info()["workers"])
    monkeypatch.setattr(client, "scatter", lambda *args, **options: sent.append(options) or scatter(*args, **options))
    with joblib.parallel_config(backend="dask"):
        assert np.array_equal(draws(on_panel.bootstrap(4, seed=1)), expected[1])
        assert [options["broadcast"] for options in sent] == [True]
        victim, done = next(iter(client.run(os.getpid).values())), []

        def advance(count):
            done.append(count)
            if len(done) == 2:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr("msltreg.inference.bootstrap.progress", lambda *_: nullcontext(advance))
        assert np.array_equal(draws(FIT.bootstrap(1500, seed=1)), expected[0])
    assert workers - set(client.scheduler_info()["workers"])


@pytest.mark.slow
@pytest.mark.parametrize("client", [1], indirect=True)
def test_a_bootstrap_survives_the_loss_of_its_only_worker(client, monkeypatch):
    expected = draws(FIT.bootstrap(3000, seed=1))
    (victim,), done = client.run(os.getpid).values(), []

    def advance(count):
        done.append(count)
        if len(done) == 2:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr("msltreg.inference.bootstrap.progress", lambda *_: nullcontext(advance))
    with joblib.parallel_config(backend="dask"):
        assert np.array_equal(draws(FIT.bootstrap(3000, seed=1)), expected)
    assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
@pytest.mark.parametrize("client", [1], indirect=True)
def test_work_that_ends_every_worker_is_not_sent_for_ever(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(ms.ModelError, match="3 times in a row"):
        list(parallel.on_backend(lambda _: os._exit(1), range(4), -1))
