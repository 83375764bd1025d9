"""Standard input and output, and other inputs that cannot seek."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, files_here, random_pixels, read, report_of, soft, write

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs named pipes and terminals")


def piped(words, data=b"", **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([*COMMAND, *words.split()], input=data, env=os.environ | {"TMPDIR": os.getcwd()}, **streams)


@pytest.mark.parametrize(
    ("name", "option", "result"), [("in.tif", "", "out.tif"), ("in.png", "--format fits", "out.fits")]
)
def test_a_pipe_carries_only_the_image_and_leaves_no_file(cli, name, option, result):
    write(name, soft())
    done = piped(f"deblur - -o - --sigma 1.5 {option}", Path(name).read_bytes())
    assert (done.returncode, os.listdir()) == (0, [name]) and b"beta" in done.stderr
    cli(f"deblur {name} --sigma 1.5 -o {result}")
    assert done.stdout == Path(result).read_bytes()


def test_a_report_is_written_if_it_is_named_and_a_missed_check_still_sends_the_image():
    write("in.png", soft())
    done = piped("deblur in.png -o - --sigma 1 --report r.json --reference in.png --min-gain 1")
    assert (done.returncode, done.stdout[:4], report_of("r")["output"]["path"]) == (3, b"\x89PNG", "-")


@on_posix
def test_named_pipes_serve_as_the_image_and_the_psf(cli):
    write("in.png", soft())
    write("psf.tif", np.pad(np.ones((3, 3)), 1))
    for name in ("in.png", "psf.tif"):
        os.mkfifo(pipe := Path(name).stem)
        threading.Thread(target=Path(pipe).write_bytes, args=[Path(name).read_bytes()], daemon=True).start()
    cli("blur in --psf psf -o a.png")
    cli("blur in.png --psf psf.tif -o b.png")
    assert np.array_equal(read("a.png"), read("b.png"))


@on_posix
def test_an_endless_input_is_stopped_at_the_limit(cli):
    assert "--max-decoded-size" in cli("blur /dev/zero --sigma 1 -o out.png --max-decoded-size 3M", status=1).err


@pytest.mark.parametrize(
    ("data", "message"), [(b"", b"-: it is empty"), (b"\x89PNG\r\n\x1a\n", b"-: this PNG is damaged")]
)
def test_bad_input_gets_an_error_and_nothing_is_sent(data, message):
    done = piped("blur - -o - --sigma 1", data)
    assert (done.returncode, done.stdout, os.listdir()) == (1, b"", []) and message in done.stderr


@on_posix
def test_a_closed_pipe_ends_quietly():
    write("in.png", random_pixels((400, 400)))
    reading, writing = os.pipe()
    os.close(reading)
    done = piped("blur in.png -o - --sigma 0 -q", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr, os.listdir()) == (1, b"", ["in.png"])


@on_posix
@pytest.mark.parametrize(("stream", "words"), [("stdin", "- -o out.png"), ("stdout", "in.png -o -")])
def test_a_terminal_is_refused(cli, monkeypatch, stream, words):
    write("in.png", soft())
    with open((ends := os.openpty())[0]), open(ends[1], "r" if stream == "stdin" else "w") as terminal:
        monkeypatch.setattr(sys, stream, terminal)
        assert "terminal" in cli(f"blur --sigma 1 {words}", status=2).err
        monkeypatch.undo()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-", "needs a name"),
        ("- in.png -o out.png", "the only input"),
        ("- --output-dir out", "--output-dir cannot work"),
        ("- -o out.tif --slices", "--slices cannot work"),
        ("in.png -o - --skip-existing", "--skip-existing cannot work"),
        ("in.png -o - --json", "--report FILE"),
        ("in.png -o - --format zarr", "is a folder"),
        ("in.png --report -", "cannot be standard output"),
    ],
)
def test_options_that_need_a_name_or_a_second_output_are_refused(cli, words, message):
    write("in.png", soft())
    assert message in cli(f"blur --sigma 1 {words}", status=2).err
    assert files_here() == ["in.png"]


def test_a_file_that_is_named_like_a_pipe_can_be_given_with_its_folder(cli):
    write("in.png", soft())
    Path("in.png").rename("-")
    cli("blur ./- --sigma 0 -o out.png")
    assert np.array_equal(read("out.png"), soft())
