"""Many files in one run: planning, names, resuming, checks and summaries."""

import csv
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support import files_here, parse_report, photo, read, report_of, soft, write

from deblur_cli.batch import local


def make(*names):
    for name in names:
        write(name, soft(48))


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.suffix in (".png", ".tif")}


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_subfolders_are_mirrored_only_when_asked(cli):
    make("in/a.png", "in/deep/b.tif")
    cli("deblur in --sigma 1.5 --output-dir flat")
    cli("deblur in --sigma 1.5 --output-dir all --recursive")
    made = [name for name in files_here() if not name.startswith("in/") and not name.endswith(".json")]
    assert made == ["all/a.png", "all/deep/b.tif", "flat/a.png"]
    assert report_of("all/deep/b.tif")["input"]["path"] == "in/deep/b.tif"


@pytest.mark.parametrize("name", ["a b.png", "caf\u00e9 \u732b.png", "[red]x[\u2215red].png", "$\\x$.png", "A.TIF"])
@pytest.mark.slow
def test_names_are_printed_as_they_are(cli, name):
    make(f"in/{name}", "in/other.png")
    assert name in cli("deblur --sigma 1.5 --plot look.png", f"in/{name}").out
    assert name in cli("deblur in --sigma 1.5 --output-dir out").out
    assert Path("out", name).exists()


def test_a_name_cannot_steer_the_terminal(cli):
    make("\x1b[2J.png")
    ended = cli("deblur --sigma 1.5", "\x1b[2J.png")
    assert "\x1b" not in ended.out + ended.err
    assert "\\x1b[2J.png" in ended.out


def test_a_tiff_named_png_is_read_by_content(cli):
    write("in.tif", soft(dtype="float32"))
    os.rename("in.tif", "in.png")
    cli("deblur in.png --sigma 1.5")
    assert read("in_deblurred.png").dtype == np.float32


def test_one_bad_file_does_not_stop_the_rest(cli):
    make("in/a.png", "in/z.png", "in/old_deblurred.png")
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:200])
    Path("in/notes.txt").write_text("not an image")
    Path("in/._a.png").write_bytes(b"\0\5\26\7")
    before = set(files_here())
    ended = cli("deblur in --sigma 1.5", status=1)
    assert set(files_here()) - before == {f"in/{name}_deblurred.png{end}" for name in "az" for end in ("", ".json")}
    assert [line.split(": ")[1] for line in ended.err.splitlines() if line.startswith("Error")] == ["in/cut.png"]
    assert "2 done" in ended.out
    assert "[3/3]" in ended.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("a/x.png b/x.png --output-dir out", "would both write out/x.png"),
        ("a/x.png -o a/x.png --overwrite", "also an input"),
        ("a --output-dir a --overwrite", "also an input"),
        ("a/x.png -o link.png --overwrite", "also an input"),
        ("a/x.png -o b/x.png --reference b/x.png --overwrite", "also an input"),
        ("a/x.png -o out.png --plot out.png", "would both write"),
        ("a/x.png -o b/x.png", "--overwrite"),
        ("a/x.png --report b/x.png", "--overwrite"),
        ("a b -o out.png", "--output-dir"),
    ],
)
def test_collisions_are_refused_before_any_work(cli, arguments, said):
    make("a/x.png", "b/x.png")
    os.symlink("a/x.png", "link.png")
    before = files_here(), contents(".")
    assert said in cli(f"deblur --sigma 1.5 {arguments}", status=2).err
    assert (files_here(), contents(".")) == before


def test_an_output_folder_inside_the_input_is_not_read_again(cli):
    make("in/a.png")
    for _ in range(2):
        cli("deblur in -r --sigma 1.5 --output-dir in/out --overwrite")
    assert files_here() == ["in/a.png", "in/out/a.png", "in/out/a.png.json"]


def test_each_file_draws_its_own_noise_whatever_the_jobs_or_company(cli):
    make("in/a.png", "in/b.png", "in/c.png")
    blur = "blur --sigma 1 --noise 5 --output-dir"
    cli(f"{blur} one in --jobs 1")
    cli(f"{blur} many in --jobs 3")
    cli(f"{blur} some in/c.png in/b.png")
    cli(f"{blur} other in --seed 1")
    assert contents("one") == contents("many")
    assert contents("some").items() < contents("one").items()
    assert len({*contents("one").values(), *contents("other").values()}) == 6


def test_skip_existing_finishes_what_a_kill_left(cli):
    make("in/a.png", "in/b.png", "in/c.png")
    cli("deblur in --sigma 1.5 --output-dir out")
    whole, written = contents("out"), os.stat("out/a.png")
    for name in ("b.png.json", "c.png", "c.png.json"):
        os.remove(f"out/{name}")
    assert "1 skipped, 2 done" in cli("deblur in --sigma 1.5 --output-dir out --skip-existing").out
    assert contents("out") == whole
    assert os.stat("out/a.png").st_ino == written.st_ino
    assert report_of("out/b.png")["channels"] == report_of("out/a.png")["channels"]


def test_skip_existing_never_replaces_a_strangers_file(cli):
    make("in.png", "out.png")
    assert "--overwrite" in cli("deblur in.png --sigma 1.5 -o out.png --skip-existing").err
    assert np.array_equal(read("out.png"), read("in.png"))
    assert files_here() == ["in.png", "out.png"]


def test_a_folder_of_phantoms_is_one_regression(cli):
    for name in ("camera", "brick"):
        write(f"truth/{name}.tif", photo(name, 64).astype("float32"))
    cli("blur truth --sigma 1.5 --noise 0.5 --output-dir blurred")
    command = "deblur blurred --sigma 1.5 --reference truth --output-dir out"
    cli(f"{command} --max-rel-err 0.3 --summary all.csv")
    errors = {row["input"]: float(row["rel_err"]) for row in rows_of("all.csv")}
    for name in ("camera", "brick"):
        truth = read(f"truth/{name}.tif")
        expected = np.linalg.norm(read(f"out/{name}.tif") - truth) / np.linalg.norm(truth)
        assert errors[f"blurred/{name}.tif"] == pytest.approx(expected, rel=1e-4)
    for again in ("--overwrite", "--skip-existing"):
        ended = cli(f"{command} {again} -q --max-rel-err", np.mean(list(errors.values())), status=3)
        assert (ended.out, ended.err.count("Missed")) == ("", 1)
        assert max(errors, key=errors.get) in ended.err
    shutil.copy("blurred/camera.tif", "blurred/lonely.tif")
    assert "truth/lonely.tif" in cli(f"{command} --overwrite --min-psnr 99", status=1).err


@pytest.mark.parametrize("check", ["--min-psnr 80", "--min-ssim 0.9999", "--max-rel-err 1e-6"])
def test_a_missed_check_exits_3_and_keeps_the_result(cli, check):
    make("in.png")
    cli(f"deblur in.png --sigma 1.5 --reference in.png {check}", status=3)
    assert [one["passed"] for one in report_of("in_deblurred.png")["checks"]] == [False]


def test_json_is_one_report_a_line(cli):
    make("in/a.png", "in/b.tif")
    reports = [parse_report(line) for line in cli("deblur in --json").out.splitlines()]
    assert len(reports) == 2
    assert all(report == report_of(report["output"]["path"]) for report in reports)


def test_names_stay_text_in_the_summary(cli):
    names = ["=1+1.png", "@x.png", 'a,"b".png']
    make(*names)
    cli("deblur . --sigma 1.5 --summary all.csv")
    assert [row["input"] for row in rows_of("all.csv")] == ["'=1+1.png", "'@x.png", 'a,"b".png']


def test_a_picture_that_cannot_be_read_is_named(cli):
    write("photos/a.png", soft())
    Path("photos/b.JXL").write_bytes(b"\xff\x0a")
    assert "b.JXL: it was passed over" in cli("deblur photos --sigma 1").err


def test_an_unwritable_folder_is_found_before_the_work(cli):
    write("a.png", soft())
    Path("taken").write_text("a file, where a folder is needed")
    for option in ("-o taken/out.png", "--summary taken/rows.csv", "--plot taken/look.png"):
        assert "cannot write taken/" in cli(f"deblur a.png {option}", status=1).err
        assert files_here() == ["a.png", "taken"]


def test_overwriting_keeps_a_files_mode_and_a_link(cli):
    write("a.png", soft())
    Path("private.png").write_text("older")
    Path("private.png").chmod(0o600)
    Path("link.png").symlink_to("private.png")
    cli("blur a.png --sigma 0 -o link.png --overwrite")
    assert Path("link.png").is_symlink()
    assert Path("private.png").stat().st_mode & 0o777 == 0o600
    assert Path("private.png").read_bytes().startswith(b"\x89PNG")


def test_a_control_character_in_a_name_leaves_an_svg_well_formed(cli):
    write("a\x07b.png", soft())
    cli("deblur --sigma 1 --plot look.svg", "a\x07b.png")
    assert ElementTree.parse("look.svg").getroot().tag.endswith("svg")


@pytest.mark.slow
def test_helper_processes_give_the_same_files(cli, monkeypatch):
    for number in range(8):
        write(f"small/{number}.png", soft(50 + number))
    cli("deblur small --output-dir alone --jobs 1")
    here, run_job = [], local.run_job
    monkeypatch.setattr(local, "run_job", lambda job, *rest: here.append(job) or run_job(job, *rest))
    monkeypatch.setattr(local, "FILES_FOR_A_HELPER", 2)
    cli("deblur small --output-dir helped --jobs 2")
    assert 0 < len(here) < 8
    assert all(Path("helped", path.name).read_bytes() == path.read_bytes() for path in Path("alone").glob("*.png"))
