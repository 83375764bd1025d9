"""Both modes of sweep, their files, and the plots."""

import csv
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import diffuse, parse_report, photo, read, soft, write

from deblur_cli import deblur, sweep
from deblur_cli.machine import helpers
from deblur_cli.study import simulation


@pytest.mark.slow
def test_each_combination_scores_as_deblur_does(cli):
    truth = write("truth.tif", (0.1 + 0.8 * photo(side=64)).astype("float32"))
    blurred = write("in.tif", soft(dtype="float32"))
    ended = cli("sweep in.tif --sigma 1:4:3 --beta 0.2,0.4 --reference truth.tif --report r.json --summary s.csv")
    rows = parse_report(Path("r.json").read_text())["rows"]
    assert [(row["sigma"][0], row["beta"]) for row in rows] == [(s, b) for s in (1, 2, 4) for b in (0.2, 0.4)]
    for row, line in zip(rows, csv.DictReader(Path("s.csv").read_text().splitlines()), strict=True):
        restored = deblur(blurred, sigma=row["sigma"], beta=row["beta"])
        assert row["rel_err"] == pytest.approx(np.linalg.norm(restored - truth) / np.linalg.norm(truth), rel=1e-4)
        assert float(line["rel_err"]) == row["rel_err"]
        assert f"{row['rel_err']:.4g}" in ended.out


def test_with_no_list_it_brackets_the_automatic_beta():
    rows = sweep(soft())["rows"]
    assert [row["rule"] for row in rows] == ["fixed"] * 3 + ["auto"] + ["fixed"] * 3
    assert all(np.diff([row["beta"] for row in rows]) > 0)
    assert all(np.diff([row["residual"] for row in rows]) > 0)


@pytest.mark.slow
def test_a_simulation_agrees_with_draws_made_by_hand():
    truth, rng = photo(side=48), np.random.default_rng(5)
    clean = diffuse(truth, 1.5)
    std = 0.03 * np.sqrt(np.mean(clean**2))
    restored = (deblur(clean + rng.normal(0, std, clean.shape), sigma=1.5, beta=0.2) for _ in range(100))
    errors = [np.linalg.norm(one - truth) / np.linalg.norm(truth) for one in restored]
    (row,) = sweep(truth, simulate=True, sigma=1.5, beta=0.2, noise=3, replicates=100)["rows"]
    assert row["delta"] == pytest.approx(std * 48)
    assert row["rel_err_mean"] == pytest.approx(np.mean(errors), rel=0.01)
    assert row["rel_err_var"] == pytest.approx(np.var(errors), rel=0.6)


def test_a_simulation_is_seeded_and_does_not_depend_on_threads():
    def run(**how):
        return sweep(photo(side=32), simulate=True, sigma=1, noise=[5, 1], replicates=4, **how)

    assert run(jobs=1) == run(jobs=3) != run(rng=1)


@pytest.mark.slow
def test_helper_processes_give_the_same_rows(monkeypatch):
    def errors(jobs):
        rows = sweep(photo(side=32), simulate=True, sigma=1, beta=0.3, noise=[5, 1], replicates=100, jobs=jobs)["rows"]
        return [row[key] for row in rows for key in ("rel_err_mean", "rel_err_var")]

    alone = errors(1)
    monkeypatch.setattr(simulation, "solve", None)  # so that only another process can do the work
    assert errors(2) == pytest.approx(alone, rel=1e-9)


def test_a_helpers_error_is_raised_here_and_its_work_goes_on():
    with helpers(1) as call:
        assert call(os.getpid) != os.getpid()
        with pytest.raises(ValueError, match="invalid literal"):
            call(partial(int, "x"))
        assert call(partial(int, "7")) == 7


def test_rates_are_least_squares_slopes(cli):
    write("truth.tif", photo(side=48))
    arguments = "--simulate --sigma 0.05 --extent 0.5 --noise 10,1,0.1 --rule a-priori,morozov --json"
    report = parse_report(cli(f"sweep truth.tif {arguments}").out)
    assert [rate["rule"] for rate in report["rates"]] == ["a-priori", "morozov"]
    for rate in report["rates"]:
        x, y = np.log([(row["delta"], row["rel_err_mean"]) for row in report["rows"] if row["rule"] == rate["rule"]]).T
        assert rate["power_slope"] == pytest.approx(np.polyfit(x, y, 1)[0])
        assert rate["log_slope"] == pytest.approx(np.polyfit(np.log(-x), y, 1)[0])
        assert rate["power_r2"] == pytest.approx(np.corrcoef(x, y)[0, 1] ** 2)


def test_a_rule_without_a_root_costs_only_its_row(cli):
    write("in.png", soft())
    ended = cli("sweep in.png --sigma 1.5 --rule auto,morozov --noise 90 --json")
    assert [row["error"] is None for row in parse_report(ended.out)["rows"]] == [True, False]
    assert "no root" in ended.err


@pytest.mark.parametrize(
    ("arguments", "labels"),
    [
        ("sweep --sigma 1,2 --beta 0.2,0.4", ["sigma 2", "automatic beta", "residual"]),
        ("sweep --simulate --sigma 0.02 --extent 0.5 --noise 5,1", ["ln(-ln delta)", "auto: slope"]),
        ("deblur", ["Before", "After", "Residual"]),
    ],
)
@pytest.mark.slow
def test_plots_are_labelled_and_a_name_is_no_formula(cli, arguments, labels):
    write("$\\bad$.png", soft())
    cli(f"{arguments} --plot look.svg", "$\\bad$.png")
    drawn = Path("look.svg").read_text()
    assert [label for label in [*labels, "$\\bad$.png"] if label not in drawn] == []


@pytest.mark.slow
def test_a_plot_of_a_colour_volume_with_a_hole(cli):
    pixels = np.stack([np.stack([soft(dtype="float32")] * 3, -1)] * 4)
    pixels[2, 5, 5] = np.nan
    write("in.tif", pixels, photometric="rgb")
    cli("deblur in.tif --sigma 1.5 --volume --plot look.png")
    assert read("look.png").std() > 20
