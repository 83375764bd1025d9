"""A real scheduler and workers on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import COMMAND, files_here, report_of, soft, write

from deblur_cli.batch import cluster

DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Preloaded by the workers. The first to find "doomed" in its output's folder dies with half an image written.
DYING = """
import contextlib, os, signal
from deblur_cli.formats import files

def write_or_die(file, *arguments, write=files.write_image):
    with contextlib.suppress(FileNotFoundError):
        os.remove(os.path.join(os.path.dirname(file.name), "doomed"))
        file.write(b"half an image")
        file.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    write(file, *arguments)

files.write_image = write_or_die
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address and the workers, which run in another folder than the command."""
    folder, processes = tmp_path_factory.mktemp("cluster"), []
    (folder / "dying.py").write_text(DYING)

    def start(*arguments):
        command = [*DASK, *arguments, *LOCAL, "--scheduler-file", "scheduler.json"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".", "--preload", "dying.py")
        deadline, file = time.monotonic() + 60, folder / "scheduler.json"
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
