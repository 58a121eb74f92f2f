"""A real cluster of separate processes on loopback gives the local answer."""

import os
import signal
from functools import partial

import oracles
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import multibody_pl as mb

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
TIED = mb.Candidates(4, form="tied")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster) as client:
        yield client


class Watch(SchedulerPlugin):
    """Notes who finished each task, and kills the worker that is given task number `victim`."""

    name = "watch"

    def __init__(self, scheduler, pids=None, victim=None):
        self.scheduler, self.pids, self.victim = scheduler, pids, victim
        self.started, self.workers = 0, set()

    def transition(self, key, start, finish, **details):
        if finish == "processing":
            self.started += 1
            if self.started == self.victim:
                worker = self.scheduler.tasks[key].processing_on.address
                os.kill(self.pids[worker], signal.SIGKILL)
        elif finish == "memory":
            self.workers.add(details.get("worker"))


def watch(client, victim=None):
    client.wait_for_workers(2)
    scheduler = client.cluster.scheduler
    scheduler.plugins["watch"] = Watch(scheduler, client.run(os.getpid), victim)
    return scheduler.plugins["watch"]


@pytest.mark.parametrize("victim", [None, 3])
@pytest.mark.parametrize(("n_sites", "method"), [(50, mb.Search()), (10, mb.L1(0.03))])
def test_inference_equals_the_local_one(client, n_sites, method, victim):
    truth = mb.random_model(n_sites, n_sites, form="tied", seed=0)
    samples = mb.sample(truth, 1000, temperature=2, seed=1)
    local, seen = mb.infer(samples, TIED, method), watch(client, victim)
    oracles.assert_same_fit(local, mb.infer(samples, TIED, method, client=client))
    assert seen.started > 3
    assert len(seen.workers) >= (1 if victim else 2)
    assert not [name for name in client.cluster.scheduler.worker_plugins if "multibody" in name]


def test_the_data_are_sent_once_and_not_with_the_tasks(client, monkeypatch):
    import cloudpickle

    samples = mb.sample(mb.random_model(8, 4, seed=0), 40_000, seed=1)
    sizes = {"submit": [], "register_plugin": []}

    def spy(real, record, item, **options):
        record.append(len(cloudpickle.dumps(item)))
        return real(item, **options)

    for name, record in sizes.items():
        monkeypatch.setattr(client, name, partial(spy, getattr(client, name), record))
    oracles.assert_same_fit(mb.infer(samples), mb.infer(samples, client=client))
    assert len(sizes["register_plugin"]) == 1
    assert max(sizes["submit"]) < 20_000 < samples.values.nbytes < sizes["register_plugin"][0]


def test_a_sweep_equals_the_local_one_when_a_worker_dies(client):
    arguments = lambda seed: mb.random_model(8, 5, seed=seed), [200, 400], [1.0, 2.0]  # noqa: E731
    local = mb.sweep(*arguments, seeds=3)
    watch(client, victim=2)
    spread = mb.sweep(*arguments, seeds=3, client=client)
    assert spread.error.tolist() == pytest.approx(local.error.tolist(), rel=1e-6)


def test_a_client_must_be_a_client():
    with pytest.raises(TypeError, match="dask.distributed Client"):
        mb.infer(mb.sample(mb.Model({}, 2), 100, seed=0), client="tcp://127.0.0.1:8786")
