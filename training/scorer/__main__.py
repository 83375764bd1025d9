"""Train the scorer, and show its calibration on the scenes that were set aside. A stopped run goes on where it was.

python -m training.scorer PHOTOGRAPHS WORK_FOLDER NETWORKS
"""

import sys
from concurrent.futures import Executor
from functools import partial
from itertools import chain
from pathlib import Path

from training.checkpoints import begin
from training.pictures import split_photographs
from training.scorer.calibration import calibration
from training.scorer.cells import fit_convolutions
from training.scorer.dense import fit_dense, rows_of
from training.scorer.examples import SHARD, read_shard, write_shard
from training.scorer.frames import RECIPES, seeds_of
from training.stored import load, stored, workers


def _shards(pool: Executor, photographs: list[Path], folder: Path, *, held_out: bool) -> list[Path]:
    """The files of examples for all recipes, after they are written."""
    each = [seeds_of(name, held_out=held_out) for name in RECIPES]
    runs = [seeds[first : first + SHARD] for seeds in each for first in range(0, len(seeds), SHARD)]
    return list(pool.map(partial(write_shard, photographs=photographs, folder=folder), runs))


def main(photograph_folder: Path, work_folder: Path, networks: Path) -> None:
    begin(work_folder, threads=2)
    pool = workers()
    photographs, set_aside = split_photographs(photograph_folder)
    shards = _shards(pool, photographs, work_folder / "examples", held_out=False)
    fit_convolutions([*chain(*map(read_shard, shards))], work_folder).export(
        networks / "scorer_cells.onnx", halved=False
    )
    rows = stored(work_folder / "rows.pickle", lambda: [*chain(*pool.map(partial(rows_of, networks=networks), shards))])
    fit_dense(load(rows)).export(networks / "scorer.onnx")
    held_out = _shards(pool, set_aside, work_folder / "held_out", held_out=True)
    print(calibration([*chain(*map(read_shard, held_out))], networks))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
