"""A real scheduler and workers on loopback."""

import json
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from support import COMMAND, files_here, report_of, soft, write

import deblur_cli
from deblur_cli.batch import cluster

DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Preloaded by the workers. The first to find "doomed" in its output's folder dies with half an image written.
DYING = """
import contextlib, os, signal
from deblur_cli.formats import files

def write_or_die(path, *arguments, write=files.write_image):
    with contextlib.suppress(FileNotFoundError):
        os.remove(os.path.join(os.path.dirname(path), "doomed"))
        path.write_bytes(b"half an image")
        os.kill(os.getpid(), signal.SIGKILL)
    write(path, *arguments)

files.write_image = write_or_die
"""


@contextmanager
def running(folder, workers):
    """The address, and the scheduler and workers, which run in another folder than the command."""
    processes = []
    (folder / "dying.py").write_text(DYING)

    def start(*arguments):
        command = [*DASK, *arguments, *LOCAL, "--scheduler-file", "scheduler.json"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".", "--preload", "dying.py")
        deadline, file = time.monotonic() + 60, folder / "scheduler.json"
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with running(tmp_path_factory.mktemp("cluster"), 2) as (address, processes):
        yield address, processes[1:]


def on_cluster(address, arguments):
    return subprocess.run(
        [*COMMAND, *arguments.split(), "--scheduler", address], capture_output=True, text=True, timeout=90
    )


def assert_same_results(there, here):
    assert sorted(os.listdir(there)) == sorted(os.listdir(here))
    for image in Path(here).glob("*.png"):
        assert Path(there, image.name).read_bytes() == image.read_bytes()
        assert report_of(Path(there, image.name))["channels"] == report_of(image)["channels"]


@pytest.fixture(autouse=True)
def images():
    for number in range(6):
        write(f"in/{number}.png", soft(48 + number))


@pytest.mark.slow
def test_a_cluster_gives_the_same_files_and_status(cli, scheduler):
    Path("in/cut.png").write_bytes(Path("in/0.png").read_bytes()[:200])
    cli("blur in --sigma 1 --noise 2 --output-dir here", status=1)
    ended = on_cluster(scheduler[0], "blur in --sigma 1 --noise 2 --output-dir there")
    assert ended.returncode == 1
    assert "Error: in/cut.png" in ended.stderr
    assert "[7/7]" in ended.stderr
    assert_same_results("there", "here")


def test_every_file_is_whole_after_a_worker_dies_in_mid_write(cli, scheduler):
    address, workers = scheduler
    cli("deblur in --sigma 1.5 --output-dir here")
    os.mkdir("there")
    Path("there/doomed").touch()
    ended = on_cluster(address, "deblur in --sigma 1.5 --output-dir there")
    assert ended.returncode == 0, ended.stderr
    assert [worker.poll() for worker in workers].count(None) == 1
    assert_same_results("there", "here")


def test_an_unreachable_scheduler_is_an_error(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    before = files_here()
    with socket.socket() as closed:  # bound by us, and never listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in cli("deblur in --scheduler", address, status=1).err
    assert files_here() == before


def test_without_dask_the_error_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install '.[cluster]'" in cli("deblur in --scheduler tcp://127.0.0.1:1", status=2).err


@pytest.fixture
def own_cluster():
    """A scheduler and one worker in this process, to stop and to tamper with."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local:
        yield local


@pytest.mark.parametrize("fault", ["version", "package"])
def test_nodes_are_checked_before_any_work(cli, monkeypatch, own_cluster, fault):
    if fault == "version":
        monkeypatch.setattr(cluster, "__version__", "9.9")
    else:
        monkeypatch.delattr(deblur_cli, "__version__")
    said = cli("deblur in --output-dir there --scheduler", own_cluster.scheduler_address, status=1).err
    assert ("this machine has 9.9" if fault == "version" else "no working copy of deblur_cli") in said
    assert not os.path.exists("there")


@pytest.mark.parametrize(("dies", "words"), [(1, "has had no worker"), (0, "stopped answering")])
@pytest.mark.slow
def test_the_wait_ends_when_the_cluster_does(cli, monkeypatch, tmp_path_factory, dies, words):
    def check_then_kill(client, check=cluster._check_nodes):
        check(client)
        processes[1].kill()
        threading.Timer(0.3, processes[dies].kill).start()

    monkeypatch.setattr(cluster, "_check_nodes", check_then_kill)
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 1.5)
    with running(tmp_path_factory.mktemp("doomed"), 1) as (address, processes):
        said = cli("deblur in --output-dir there --scheduler", address, status=1).err
    assert said.count(words) == 6
    assert "--skip-existing" in said


@pytest.mark.parametrize("has_older_results", [False, True])
def test_a_worker_that_writes_to_a_disk_of_its_own_is_an_error(cli, monkeypatch, own_cluster, has_older_results):
    def run_elsewhere(job, order, *others, run=cluster.run_job):
        return run(
            job._replace(stored_source=order.folder / job.source), replace(order, folder=order.folder / "far"), *others
        )._replace(job=job)

    if has_older_results:
        cli("blur in/0.png --sigma 1 -o out.png")
    monkeypatch.setattr(cluster, "run_job", run_elsewhere)
    said = cli("blur in/0.png --sigma 2 -o out.png --overwrite --scheduler", own_cluster.scheduler_address, status=1)
    assert "a disk that is not this machine's" in said.err


@pytest.mark.slow
def test_a_scheduler_that_dies_before_the_work_gets_one_line(cli, monkeypatch, tmp_path_factory):
    def kill_then_check(client, check=cluster._check_nodes):
        processes[0].kill()
        processes[0].wait()
        check(client)

    monkeypatch.setattr(cluster, "_check_nodes", kill_then_check)
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 1.5)
    with running(tmp_path_factory.mktemp("doomed"), 1) as (address, processes):
        said = cli("deblur in --output-dir there --scheduler", address, status=1).err
    assert "stopped answering" in said and len(said.splitlines()) == 1
