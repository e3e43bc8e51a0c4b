"""A real Dask scheduler and worker processes, on loopback."""

import itertools
import os
import socket
import subprocess
import sys

import pytest
from gnuradio.knoma.simulation import Case, LinkCase, simulate, workers
from gnuradio.knoma.simulation.reports import rows
from own_files import ZERO_FORCING, counts

distributed = pytest.importorskip("distributed")

NODE = """
import asyncio, sys

def keep_to_loopback(event, args):
    if event in ("socket.connect", "socket.bind") and isinstance(args[1], tuple):
        if args[1][0] != "127.0.0.1":
            raise RuntimeError(f"{event} to {args[1]} is not on loopback")

sys.addaudithook(keep_to_loopback)
sys.modules["gnuradio.gr"] = None  # as on a machine without GNU Radio
import distributed.comm.inproc
distributed.comm.inproc.global_manager._ip = "127.0.0.1"  # or Dask looks for an outward route

async def main():
    local = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    if sys.argv[1:]:
        node = distributed.Worker(sys.argv[1], nthreads=1, **local)
    else:
        node = distributed.Scheduler(**local)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(main())
"""
SWEEP = {
    "cases": [Case("P3^3"), Case("F2x3*P3", channel="uplink")],
    "snr_db": [0, 7, 8],
    "errors": 300,
    "per_user": True,
}


@pytest.fixture
def start_node(tmp_path):
    """Starts a scheduler, or a worker of the given one. Gives the process and its address."""
    processes = []

    def start(*scheduler):
        command = [sys.executable, "-c", NODE, *scheduler]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True))
        address = processes[-1].stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        return processes[-1], address

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def records(points):
    return [row for point in points for row in rows(point)]


def test_a_link_counts_the_same_on_a_cluster(start_node):
    sweep = {"cases": [LinkCase("downlink", "tdl-c:doppler=10")], "ebn0_db": [7], "max_trials": 6}
    _, address = start_node()
    start_node(address)
    assert records(simulate(**sweep, scheduler=address)) == records(simulate(**sweep, workers=1))


def test_the_counts_survive_the_loss_of_a_worker_and_then_of_the_scheduler(start_node, tmp_path):
    expected = records(simulate(**SWEEP, workers=1))
    scheduler, address = start_node()
    victim, _ = start_node(address)
    replacements = []

    def die_in_the_fourth_batch():
        build, calls = workers._trials, itertools.count(1)
        workers._trials = lambda *key: os._exit(9) if next(calls) == 4 else build(*key)

    def replace_worker(progress):
        if victim.poll() is not None and not replacements:
            replacements.append(start_node(address))

    with distributed.Client(address, set_as_default=False) as observer:
        observer.run(die_in_the_fourth_batch)
    assert records(simulate(**SWEEP, scheduler=address, on_progress=replace_worker)) == expected
    assert victim.poll() == 9

    def kill_scheduler(progress):
        if progress.finished:
            scheduler.kill()
            scheduler.wait()

    path = tmp_path / "kept.json"
    with pytest.raises(OSError, match="lost the Dask scheduler"):
        simulate(**SWEEP, scheduler=address, checkpoint=path, on_progress=kill_scheduler)
    assert path.exists()
    assert records(simulate(**SWEEP, workers=1, checkpoint=path)) == expected


def test_a_sweep_waits_for_its_first_worker(start_node):
    _, address = start_node()
    started = []

    def start_worker(progress):
        if not progress.has_workers and not started:
            started.append(start_node(address))

    sweep = {"cases": [Case("P3")], "snr_db": [8]}
    points = simulate(**sweep, scheduler=address, on_progress=start_worker)
    assert records(points) == records(simulate(**sweep, workers=1))


def test_an_own_detector_reaches_a_worker_that_cannot_see_its_file(
    start_node, tmp_path_factory, monkeypatch, request
):
    _, address = start_node()
    start_node(address)
    folder = tmp_path_factory.mktemp("user")
    hidden = folder.with_name(f"{folder.name}-hidden")
    monkeypatch.chdir(folder)
    request.addfinalizer(lambda: [sys.modules.pop(name, None) for name in ("mine", "lab")])

    def hide(_):
        """As on another machine: this comes after the checks, and before the first batch."""
        if folder.exists():
            folder.rename(hidden)

    def sweep(detector, **where):
        try:
            return simulate([Case("P3", detector)], snr_db=[0], on_progress=hide, **where)
        finally:
            hidden.rename(folder)

    (folder / "mine.py").write_text(ZERO_FORCING)
    assert counts(sweep("mine.Mine", scheduler=address)) == counts(sweep("recursive", workers=1))
    with pytest.raises(ValueError, match=r"mine\.Mine failed in llr at .*mine\.py, line 16"):
        sweep("mine.Mine:most=1", scheduler=address)

    (folder / "mine.py").write_text(ZERO_FORCING.replace("sign=1", "sign=-1"))
    (edited,) = sweep("mine.Mine", scheduler=address)
    assert edited.counts.pooled["bit"].rate > 0.8

    (folder / "lab").mkdir()
    (folder / "lab/__init__.py").write_text(ZERO_FORCING)
    with pytest.raises(ValueError, match=r"on a worker, cannot find .*lab\.Mine.*install"):
        sweep("lab.Mine", scheduler=address)


def test_a_missing_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(OSError, match=f"no Dask scheduler answers at {address}"):
            simulate(**SWEEP, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(ImportError, match="extra `dask`"):
            simulate(**SWEEP, scheduler=address)
    with pytest.raises(ValueError, match="HOST:PORT"):
        simulate(**SWEEP, scheduler="")
