"""Threads, actors that do not come, and the count of cores."""

import logging
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest

import ccscopf
from ccscopf.commands import workers
from scheduler.pool.ray_session import RaySession
from scheduler.pool.threads import ThreadPool
from tests.support import grids


def test_threads_work_side_by_side_and_answer_in_order():
    meeting = threading.Barrier(2, timeout=20)
    calls = [SimpleNamespace(run=lambda k=k: (meeting.wait(), k)[1]) for k in range(6)]
    assert ThreadPool(2).run(calls) == list(range(6))


def test_a_threads_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        ThreadPool(2).run([SimpleNamespace(run=lambda k=k: 1 / k) for k in (1, 0, 2)])


def test_a_solve_on_threads_equals_one_on_a_single_core(tmp_path, monkeypatch):
    case = grids.awkward(1)
    study = grids.write_study(tmp_path, case, {"uncertainty": {"load_std": 0.08}}, grids.sources_for(case))
    monkeypatch.setattr(workers, "_default_pool", lambda *_: ThreadPool(3))
    threaded, single = ccscopf.solve(study), ccscopf.solve(study, workers=0)
    assert threaded.objective == pytest.approx(single.objective, rel=1e-6)
    assert threaded.outages["status"].tolist() == single.outages["status"].tolist()


def test_a_solve_goes_on_and_says_so_if_ray_cannot_start(tiny, monkeypatch, caplog):
    def refuse(_):
        raise OSError("no room for its sockets")

    monkeypatch.setattr(RaySession, "open", refuse)
    with caplog.at_level(logging.WARNING, "ccscopf"):
        assert ccscopf.solve(tiny, workers=2).status == "secure"
    assert caplog.messages == [
        "Ray could not be started: no room for its sockets. The work goes on in this process."
    ]
    with pytest.raises(ccscopf.WorkerError, match=r"could not join Ray at 127\.0\.0\.1:1"):
        ccscopf.solve(tiny, address="127.0.0.1:1")


@pytest.mark.slow
def test_a_solve_goes_on_and_says_so_if_no_actor_gets_a_cpu(tiny, actors, monkeypatch, caplog):
    """The shared actors hold all the CPUs of the Ray that this solve finds running."""
    ccscopf.solve(tiny, workers=actors)
    monkeypatch.setattr("scheduler.pool.actors.START_SECONDS", 1.0)
    with caplog.at_level(logging.WARNING, "ccscopf"):
        assert ccscopf.solve(tiny, workers=1).status == "secure"
    (message,) = caplog.messages
    assert message.startswith("No worker has made progress in 1 s") and "goes on in this process" in message


@pytest.mark.slow
def test_a_slow_start_is_waited_for_while_its_stages_end(tiny, actors, monkeypatch):
    import ray

    from scheduler.pool import actors as module

    @ray.remote(num_cpus=0)
    class Slow:
        def prepare(self, stage):
            time.sleep(1.5 * (stage >= 0))

        def identify(self):
            return "node", 1

    ccscopf.solve(tiny, workers=actors)
    running = Slow.remote()
    ray.get(running.prepare.remote(-1))
    monkeypatch.setattr(module, "ScreeningActor", SimpleNamespace(remote=lambda: running))
    monkeypatch.setattr(module, "START_SECONDS", 1.5 * module.WARM_UP_STAGES - 1)
    slow = module.Actors(1, patience=60)
    slow.await_first()
    assert (slow.seats[0].identity, slow.restarts) == (("node", 1), 0)
    slow.close()


@pytest.mark.slow
def test_cores_are_counted_by_the_containers_quota():
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace")
    script = (
        "mount -t tmpfs none /sys/fs/cgroup && echo '100000 100000' > /sys/fs/cgroup/cpu.max && "
        '"$0" -c "import os; os.cpu_count = lambda: 64; os.sched_getaffinity = lambda _: range(64)\n'
        'from ccscopf.commands.workers import cores; print(cores())"'
    )
    assert subprocess.check_output(["unshare", "--mount", "sh", "-c", script, sys.executable]) == b"1\n"
