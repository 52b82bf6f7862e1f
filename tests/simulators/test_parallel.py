import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import psutil
import pytest

from drivers.errors import InputError
from simulators.broker import free_port
from simulators.parallel import map_seeded

ROOT = Path(__file__).resolve().parents[2]


def draw(item, generator):
    return item, generator.random()


def draw_when_let(folder, item, generator):
    (folder / f"started-{os.getpid()}").touch()
    wait_until((folder / "go").exists)
    return draw(item, generator)


def refuse(item, generator):
    raise InputError(f"item {item} is bad")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each in a process of its own."""
    port, nodes = free_port(), []
    try:
        for role in ("scheduler", "worker", "worker"):
            command = [sys.executable, "-m", "tests.simulators.dask_node", role, str(port), str(tmp_path)]
            nodes.append(subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            assert nodes[-1].stdout.readline() == b"ready\n"
        yield f"tcp://127.0.0.1:{port}", *nodes
    finally:
        for node in nodes:
            node.kill()
            node.communicate()


def test_results_depend_on_seed_and_position_only():
    here = map_seeded(draw, "abcd", 7, processes=1)
    assert [item for item, _ in here] == list("abcd")
    assert len({value for _, value in here + map_seeded(draw, "abcd", 8, processes=1)}) == 8
    assert map_seeded(draw, "abc", 7, processes=2) == here[:3]
    assert map_seeded(draw, [], 7) == []


def test_a_cluster_that_loses_a_worker_mid_run_gives_the_local_results(cluster, tmp_path):
    address, scheduler, first, second = cluster
    for node in (scheduler, first, second):
        sockets = psutil.Process(node.pid).net_connections()
        assert [socket.laddr.ip for socket in sockets if socket.status == "LISTEN"] == ["127.0.0.1"]

    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(map_seeded, partial(draw_when_let, tmp_path), range(8), 7, scheduler=address)
        wait_until((tmp_path / f"started-{first.pid}").exists)
        first.kill()
        (tmp_path / "go").touch()
        assert run.result() == map_seeded(draw, range(8), 7, processes=1)

    with pytest.raises(InputError, match="item 0 is bad"):
        map_seeded(refuse, range(2), 7, scheduler=address)

    second.kill()
    with pytest.raises(InputError, match=r"no worker for 2 s|no Dask scheduler"):
        map_seeded(draw, range(2), 7, scheduler=address, patience_s=2)


def test_an_absent_scheduler_is_named():
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match=f"{address}: no Dask scheduler"):
        map_seeded(draw, range(2), 7, scheduler=address, patience_s=0.2)
