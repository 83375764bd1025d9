"""A full disk, a kill or Ctrl-C in mid-write leaves only whole files."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, files_here, random_pixels, read, write

# The command, with a writer that stops half-way and says so.
STALLING = """
import time
from deblur_cli.cli.main import main
from deblur_cli.formats import files

def stall(path, *_):
    path.write_bytes(b"half an image")
    print("writing", flush=True)
    time.sleep(60)

files.write_image = stall
main()
"""


def stopped_in_mid_write(sent, arguments):
    command = [sys.executable, "-c", STALLING, *arguments.split()]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    ) as process:
        assert process.stdout.readline().startswith("writing")
        process.send_signal(sent)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    return process.returncode


@pytest.fixture(autouse=True)
def images():
    for name in ("in/a.png", "in/b.png"):
        write(name, random_pixels((200, 200)))
    os.mkdir("out")
    Path("out/a.png").write_bytes(b"older")


@pytest.mark.parametrize(("sent", "jobs"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 2)])
@pytest.mark.slow
def test_an_interrupt_exits_130_and_leaves_nothing(sent, jobs):
    before = files_here()
    assert stopped_in_mid_write(sent, f"deblur in --sigma 1 --output-dir out --overwrite --jobs {jobs}") == 130
    assert files_here() == before
    assert Path("out/a.png").read_bytes() == b"older"


def test_the_next_run_clears_up_after_a_kill(cli):
    arguments = "deblur in --sigma 1 --output-dir out --overwrite --jobs 1"
    stopped_in_mid_write(signal.SIGKILL, arguments)
    assert Path("out/a.png").read_bytes() == b"older"
    assert any(name.endswith(".partial") for name in files_here())
    cli(arguments)
    assert sorted(os.listdir("out")) == ["a.png", "a.png.json", "b.png", "b.png.json"]
    assert read("out/a.png").shape == (200, 200)


@pytest.mark.parametrize("kind", ["png", "tiff"])
def test_a_full_disk_leaves_the_older_file(kind):
    Path("out/a.tif").write_bytes(b"older")
    before, target = files_here(), "out/a.png" if kind == "png" else "out/a.tif"
    ended = subprocess.run(
        [*COMMAND, *f"blur in/a.png --sigma 0 -o {target} --overwrite".split()],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    assert ended.returncode == 1
    assert f"cannot write {target}" in ended.stderr
    assert "free space" in ended.stderr
    assert files_here() == before
    assert Path(target).read_bytes() == b"older"
