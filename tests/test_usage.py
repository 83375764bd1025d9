"""Wrong options, help, and what a terminal shows."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from support import COMMAND, files_here, soft, write


@pytest.mark.parametrize(
    ("arguments", "remedies"),
    [
        ("in.png", ["deblur-cli deblur in.png"]),
        ("deblur in.png --sigma 1,5", ["1.5", "1x5"]),
        ("deblur in.png --sigma 2px", ["no unit"]),
        ("deblur in.png --sigma -1", ["0 or more"]),
        ("deblur in.png --sigma nan", ["finite"]),
        ("deblur in.png --sigma 0", ["estimated"]),
        ("deblur in.png --sigma 1:3:5", ["sweep"]),
        ("deblur in.png --sigma 3x1x1", ["--volume"]),
        ("deblur in.png --sigma 1 --fwhm 2", ["one of them"]),
        ("deblur in.png --tau 1.5", ["at most 1"]),
        ("deblur in.png --sigma 1 --time 2", ["--gamma"]),
        ("deblur in.png --gamma 1-2*t", ["positive"]),
        ("deblur in.png --gamma 1 --at-time 2", ["at most 1"]),
        ("deblur in.png --psf in.png --tau 0.5", ["no effect"]),
        ("deblur in.png --rule fixed", ["--beta"]),
        ("deblur in.png --rule morozov --beta 1", ["--rule fixed"]),
        ("deblur in.png --apriori-c 1", ["--rule a-priori"]),
        ("deblur in.png --rule a-priori --smoothness 2", ["--bound"]),
        ("deblur in.png --rule morozov --noise 0", ["above 0"]),
        ("deblur in.png --noise 1 --noise-std 1", ["one of them"]),
        ("deblur in.png --extent 1 --pixel-size 1", ["one of them"]),
        ("deblur in.png --max-rel-err 0.1", ["--reference"]),
        ("deblur in.png --recursive", ["folder"]),
        ("deblur in.png -o out.bmp", [".png, .tif"]),
        ("deblur in.png -o out.png --dtype float32", ["TIFF"]),
        ("deblur in.png -o out.png --format tiff", ["does not fit"]),
        ("deblur in.png --plot look.txt", [".png"]),
        ("deblur in.png --overwrite --skip-existing", ["one of them"]),
        ("deblur in.png --jobs 0", ["1 or more"]),
        ("deblur in.png --max-memory lots", ["2G"]),
        ("deblur in.png -q -v", ["one of them"]),
        ("blur in.png", ["--sigma"]),
        ("blur in.png --sigma 1 --boundary free", ["reflect"]),
        ("blur in.png --sigma 1 --seed 3", ["--noise"]),
        ("sweep in.png --sigma 3:1", ["LO:HI:COUNT"]),
        ("sweep in.png --noise 1,2", ["--simulate"]),
        ("sweep in.png --simulate", ["--sigma"]),
        ("sweep in.png --rule auto --morozov-r 0.5", ["morozov"]),
        ("sweep .", ["one image"]),
    ],
)
def test_wrong_usage_exits_2_with_the_remedy_before_any_work(cli, arguments, remedies):
    write("in.png", soft())
    ended = cli(arguments, status=2)
    assert all(remedy in ended.err for remedy in remedies), ended.err
    assert (ended.out, files_here()) == ("", ["in.png"])


def test_a_missing_file_is_named(cli):
    assert "nothing.png: there is no such file" in cli("deblur nothing.png", status=1).err


def test_quiet_says_nothing_and_verbose_says_more(cli):
    write("in.png", soft())
    quiet, plain, verbose = (cli(f"deblur in.png --overwrite {flag}") for flag in ("-q", "", "-v"))
    assert quiet.out + quiet.err == ""
    assert "residual" in verbose.out
    assert "residual" not in plain.out


@pytest.mark.parametrize("command", ["", "blur", "deblur", "sweep"])
def test_help_opens_with_examples(cli, command):
    assert cli(f"{command} -h").out.split("\n\n")[1].strip().startswith("Examples:")


@pytest.mark.parametrize("command", ["blur", "deblur", "sweep"])
def test_short_help_fits_one_screen_and_names_real_options(cli, command):
    short, full = (cli(f"{command} {flag}").out for flag in ("-h", "--help"))
    assert len(short.splitlines()) < 24
    assert max(map(len, short.splitlines())) <= 80
    declared = set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", full))
    assert {"--tau", "--gamma"} < set(re.findall(r"--[\w-]+", short)) < declared


def modules_loaded_by(arguments):
    code = "import sys; from deblur_cli.cli.main import run; assert run() == 0; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code, *arguments.split()], text=True).split())


def test_heavy_libraries_load_only_when_needed():
    assert not modules_loaded_by("deblur --help") & {"scipy", "rich"}
    write("in.png", soft())
    loaded = modules_loaded_by("deblur in.png -q")
    assert "numpy" in loaded
    assert not loaded & {"matplotlib", "skimage", "scipy.optimize", "tifffile", "imageio", "distributed"}


def test_shell_completion_offers_options():
    words = {"_DEBLUR_CLI_COMPLETE": "bash_complete", "COMP_WORDS": "deblur-cli deblur --bou", "COMP_CWORD": "2"}
    assert "--boundary" in subprocess.check_output(COMMAND, env=os.environ | words, text=True)


def test_a_terminal_gets_a_bar_and_not_plain_lines():
    for name in ("in/a.png", "in/b.png"):
        write(name, soft())
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen(
        [*COMMAND, "deblur", "in"], stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert process.returncode == 0
    assert b"100%" in shown
    assert b"0:00:00" in shown
    assert b"[1/2]" not in shown


def test_one_job_is_one_thread():
    write("in.png", soft())
    code = "import atexit, psutil; atexit.register(lambda: print(psutil.Process().num_threads()))\n"
    code += "from deblur_cli.__main__ import main; main()"
    plain = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    plain["DUCC0_NUM_THREADS"] = "1"  # SciPy 1.18 starts a pool for its transforms even if it is never used
    assert subprocess.check_output([sys.executable, "-c", code, "deblur", "in.png", "-qj1"], env=plain) == b"1\n"
