"""A full disk, a kill, Ctrl-C or a second run leaves only whole files, and the cause is named."""

import os
import resource
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import COMMAND, files_here, random_pixels, read, write

# The command, with a writer that stops half-way and says so.
STALLING = """
import time
from deblur_cli.__main__ import main
from deblur_cli.formats import files

def stall(path, *_):
    path.write_bytes(b"half an image")
    print("writing", flush=True)
    time.sleep(60)

files.write_image = stall
main()
"""
STALLING_AT_THE_RENAME = """
import os, pathlib
pathlib.Path.replace = lambda new, path: stall(new / "half") if new.is_dir() else os.replace(new, path)
"""


def usual_signals():
    for number in (signal.SIGINT, signal.SIGHUP):  # a background job inherits "ignore"
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def stalled(arguments, program=STALLING):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", program, *arguments.split()], preexec_fn=usual_signals, **streams
    ) as process:
        try:
            assert process.stdout.readline().startswith("writing")
            yield process
        finally:
            process.kill()


def stopped_in_mid_write(sent, arguments, program=STALLING):
    with stalled(arguments, program) as process:
        process.send_signal(sent)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    return process.returncode


@pytest.fixture(autouse=True)
def images():
    for name in ("in/a.png", "in/b.png"):
        write(name, random_pixels((200, 200)))
    os.mkdir("out")
    Path("out/a.png").write_bytes(b"older")


@pytest.mark.parametrize(
    ("sent", "jobs"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 2), (signal.SIGHUP, 1)]
)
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


def test_a_second_run_leaves_the_first_ones_work_alone(cli):
    with stalled("deblur in/a.png --sigma 1 --output-dir out --overwrite"):
        drafts = files_here()
        assert (
            "another run is writing it" in cli("deblur in/a.png --sigma 1 --output-dir out --overwrite", status=1).err
        )
        assert files_here() == drafts
        assert "1 skipped, 1 done" in cli("deblur in --sigma 1 --output-dir out --skip-existing -j 1").out
        assert files_here() == sorted([*drafts, "out/b.png", "out/b.png.json"])


def test_a_kill_between_the_two_renames_of_a_folder_loses_no_zarr(cli):
    cli("blur in/a.png --sigma 0 -o a.zarr")
    before = files_here()
    program = STALLING.replace("files.write_image = stall", STALLING_AT_THE_RENAME)
    stopped_in_mid_write(signal.SIGKILL, "blur in/b.png --sigma 0 -o a.zarr --overwrite", program)
    assert not os.path.exists("a.zarr")
    assert "skipped" in cli("blur in/a.png --sigma 0 -o a.zarr --skip-existing").out  # the old one is back
    assert files_here() == before


@pytest.mark.slow
def test_an_interrupted_run_keeps_its_pictures_for_the_run_that_resumes_it(cli):
    arguments = "deblur in --sigma 1 --output-dir new --html page.html --skip-existing -j 1"
    second_stalls = "files.write_image = lambda *a, write=files.write_image: (stall if 'b.png' in a else write)(*a)"
    assert (
        stopped_in_mid_write(signal.SIGTERM, arguments, STALLING.replace("files.write_image = stall", second_stalls))
        == 130
    )
    assert "1 skipped, 1 done" in cli(arguments).out
    assert Path("page.html").read_text().count('class="before"') == 2


def test_ctrl_c_while_the_program_loads_is_quiet():
    program = STALLING.replace("main()", "").split("from deblur_cli.formats")[0] + (
        "import sys\n"
        "class Slow:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'click': print('writing', flush=True); time.sleep(60)\n"
        "sys.meta_path.insert(0, Slow)\n"
        "main()"
    )
    assert stopped_in_mid_write(signal.SIGINT, "deblur in", program) == 130


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a temporary file has a name")
def test_a_kill_while_a_pipe_is_read_leaves_no_copy():
    before, command = files_here(), [*COMMAND, "deblur", "-", "-o", "-"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | {"TMPDIR": os.getcwd()}
    ) as process:
        process.stdin.write(bytes(3 << 20))  # more than a pipe holds, so it is being read
        process.kill()
    assert (files_here(), sorted(os.listdir())) == (before, ["in", "out"])


@pytest.mark.parametrize(
    "suffix",
    ["png", *(pytest.param(suffix, marks=pytest.mark.slow) for suffix in ("tif", "dcm", "fits", "jpg", "fits.gz"))],
)
def test_a_full_disk_is_named_and_leaves_the_older_file(cli, suffix):
    cli(f"blur in/a.png --sigma 0 -o {(source := 'in/c.' + suffix.removesuffix('.gz'))}")
    Path(target := f"out/a.{suffix}").write_bytes(b"older")
    before = files_here()
    ended = subprocess.run(
        [*COMMAND, *f"blur {source} --sigma 0 -o {target} --overwrite".split()],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    assert (ended.returncode, len(ended.stderr.splitlines())) == (1, 1)
    assert f"cannot write {target}" in ended.stderr
    assert "free space" in ended.stderr
    assert files_here() == before
    assert Path(target).read_bytes() == b"older"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize(
    ("words", "cause"), [("-o - >/dev/full", "No space"), ("--json >/dev/full", "No space"), ("-o - >&-", "Bad file")]
)
def test_a_standard_output_that_fails_gets_one_line(words, cause):
    ended = subprocess.run(
        f"{shlex.join(COMMAND)} blur in/a.png --sigma 0 -q {words}", shell=True, capture_output=True, text=True
    )
    assert (ended.returncode, len(ended.stderr.splitlines())) == (1, 1)
    assert f"standard output: {cause}" in ended.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("stream", ["2>/dev/full", "2>&-"])
def test_messages_that_cannot_be_written_do_not_stop_the_work(stream):
    ended = subprocess.run(
        f"{shlex.join(COMMAND)} blur in --sigma 0 --output-dir new {stream}", shell=True, capture_output=True
    )
    assert (ended.returncode, len(os.listdir("new"))) == (0, 4)
