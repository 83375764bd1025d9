"""Train the scorer, and show its calibration on the scenes that were set aside. A stopped run goes on where it was.

python -m training.scorer PHOTOGRAPHS WORK_FOLDER WEIGHTS
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from loky import get_reusable_executor

from deblur_cli.basics.tuning import ONE_BLAS_THREAD, tune_process
from training.pictures import split_photographs
from training.scorer.calibration import calibration
from training.scorer.examples import SHARD, read_examples, write_shard
from training.scorer.fit import fit
from training.scorer.frames import RECIPES, seeds_of


def _prepare_worker() -> None:
    tune_process()
    warnings.simplefilter("ignore")


def main(photograph_folder: Path, work_folder: Path, weights_file: Path) -> None:
    pool, tasks = get_reusable_executor(env=ONE_BLAS_THREAD, initializer=_prepare_worker), []
    folders = work_folder / "examples", work_folder / "held_out"
    for held_out, photographs, folder in zip((False, True), split_photographs(photograph_folder), folders, strict=True):
        for seeds in (seeds_of(name, held_out=held_out) for name in RECIPES):
            shards = (seeds[first : first + SHARD] for first in range(0, len(seeds), SHARD))
            tasks += [pool.submit(write_shard, shard, photographs, folder) for shard in shards]
    for task in tasks:
        task.result()
    weights = fit(read_examples(folders[0]), work_folder / "scorer.checkpoint")
    np.savez_compressed(weights_file, **weights)
    print(calibration(read_examples(folders[1]), weights))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
