"""Train the ranking, and show how it chooses on the scenes that were set aside. A stopped run goes on where it was.

python -m training.ranker PHOTOGRAPHS WORK_FOLDER NETWORKS
"""

import sys
from functools import partial
from pathlib import Path

from training.checkpoints import begin
from training.pictures import split_photographs
from training.ranker.examples import (
    BEAMS,
    ENLARGED,
    FOCUS,
    HARD,
    KEPT,
    LIGHTS,
    MISSED,
    ROLLED,
    SET_ASIDE,
    SOFT,
    Example,
    write_shard,
)
from training.ranker.fit import choices, fit_ranker
from training.stored import load, workers

SHARD = 24  # frames in a file
# How many frames are drawn, from each first number on.
FRAMES = {
    0: 1296,
    HARD: 432,
    FOCUS: 288,
    MISSED: 144,
    KEPT: 192,
    SOFT: 624,
    BEAMS: 96,
    LIGHTS: 48,
    ROLLED: 120,
    ENLARGED: 72,
}


def main(photograph_folder: Path, work_folder: Path, networks: Path) -> None:
    begin(work_folder, threads=1)
    photographs, set_aside = split_photographs(photograph_folder)
    write = partial(write_shard, photographs=photographs, set_aside=set_aside, folder=work_folder / "searches")
    shards = workers().map(
        write,
        [
            range(first, first + SHARD)
            for start, count in FRAMES.items()
            for first in range(start, start + count, SHARD)
        ],
    )
    examples = [Example(*fields) for shard in shards for fields in load(shard)]
    ranker = fit_ranker([example for example in examples if example.number % SET_ASIDE])
    ranker.export(networks / "ranker.onnx")
    print(choices(ranker, [example for example in examples if not example.number % SET_ASIDE]))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
