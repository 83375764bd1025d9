"""Nothing is replaced without --overwrite, and a resumed run renews only its own table and page."""

import csv
import errno
import os
from pathlib import Path

import locket
import pytest
from support import files_here, read, soft, write

from deblur_cli.formats import files

RUN = "deblur in --sigma 1.5 --beta 0.3 --output-dir out"
ONE = "deblur in/a.png --sigma 1.5 --beta 0.3 -o a.png"


@pytest.fixture(autouse=True)
def image():
    write("in/a.png", soft())


@pytest.mark.parametrize("option", ["--plot mine.png", "--save-psf mine.tif", "--summary mine.csv", "--html mine.html"])
def test_skip_existing_replaces_no_file_that_is_not_ours(cli, option):
    (mine := Path(option.split()[1])).write_text("mine")
    assert f"{mine} already exists" in cli(f"{ONE} --skip-existing {option}", status=2).err
    assert (mine.read_text(), files_here()) == ("mine", ["in/a.png", mine.name])


def test_a_foreign_file_in_the_reports_place_is_kept(cli):
    Path("a.png.json").write_text("{}")
    assert "a.png.json exists" in cli(f"{ONE} --skip-existing").err
    assert (Path("a.png.json").read_text(), files_here()) == ("{}", ["a.png.json", "in/a.png"])


def test_resuming_adds_a_psf_that_is_missing(cli):
    cli(ONE)
    cli(f"{ONE} --skip-existing --save-psf psf.tif")
    assert read("psf.tif").sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("option", ["--summary all.csv", "--html all.html"])
def test_the_table_or_page_of_other_inputs_is_not_renewed(cli, option):
    cli(f"{RUN} {option}")
    before = Path(option.split()[1]).read_bytes()
    write("other/b.png", soft())
    assert "not about these inputs" in cli(f"deblur other --sigma 1 --skip-existing {option}", status=2).err
    assert Path(option.split()[1]).read_bytes() == before


def test_a_resumed_run_renews_its_table_and_its_page_whole(cli):
    words = f"{RUN} --skip-existing --summary all.csv --html all.html"
    Path("in/a.png").rename("in/<b>&'é.png")
    cli(words)
    pictures = Path("all.html").read_text().count("data:image")
    write("in/c.png", soft(50))
    for _ in range(2):
        cli(words)
        assert Path("all.html").read_text().count("data:image") == 2 * pictures > 0
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    assert [(row["status"], row["beta"]) for row in rows] == [("skipped", "0.3")] * 2


def test_a_page_does_not_keep_the_pictures_of_a_result_that_was_replaced(cli):
    cli(f"{RUN} --html all.html")
    os.utime("all.html", (0, 0))
    cli(f"{RUN} --overwrite --beta 1")
    cli(f"{RUN} --skip-existing --html all.html")
    assert "data:image" not in Path("all.html").read_text()


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["a.png", "a.png.json", "psf.tif", "all.csv"])
def test_a_file_that_appears_during_the_run_is_kept(cli, monkeypatch, name, has_links):
    def write_while_it_appears(*arguments, write=files.write_image):
        Path(name).write_text("mine")
        write(*arguments)

    def no_link(*_):
        raise PermissionError

    monkeypatch.setattr(files, "write_image", write_while_it_appears)
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    assert f"{name} appeared" in cli(f"{ONE} --save-psf psf.tif --summary all.csv", status=1).err
    assert Path(name).read_text() == "mine"
    assert os.path.exists("a.png") == (name in ("a.png", "all.csv"))


@pytest.mark.parametrize("name", ["a.png", "a.zarr"])
def test_a_result_is_on_the_disk_before_it_replaces_another(cli, monkeypatch, name):
    def replace(new, path, real=os.replace):
        assert {file.stat().st_ino for file in (Path(new), *Path(new).rglob("*"))} <= flushed
        replaced.append(Path(path).name)
        real(new, path)

    cli(f"blur in/a.png --sigma 1 -o {name}")
    flushed, replaced = set(), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(
        Path, "replace", lambda new, path: (replace if new.name.startswith(".deblur") else os.replace)(new, path)
    )
    cli(f"blur in/a.png --sigma 2 -o {name} --overwrite")
    assert replaced == [name, f"{name}.json"]


def test_a_file_system_with_no_locks_can_still_be_written(cli, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locket.fcntl, "flock", refuse)
    cli(ONE)
    assert files_here() == ["a.png", "a.png.json", "in/a.png"]
