"""Train the restorer, and write its two networks. A run that was stopped goes on where it was.

python -m training.restorer PHOTOGRAPHS WORK_FOLDER WEIGHTS_FOLDER
"""

import sys
from pathlib import Path

from training.checkpoints import begin
from training.pictures import split_photographs
from training.restorer.estimates import estimate
from training.restorer.export import export
from training.restorer.fit import fit, gains_by_recipe
from training.restorer.recipes import Stock
from training.stored import load, stored

ESTIMATES = 300


def main(photograph_folder: Path, work_folder: Path, weights_folder: Path) -> None:
    begin(work_folder, threads=1)
    photographs, set_aside = split_photographs(photograph_folder)
    path = stored(work_folder / "estimates.pickle", lambda: [estimate(seed, photographs) for seed in range(ESTIMATES)])
    estimates = load(path)
    model = fit(Stock.of(photographs, estimates), work_folder)
    export(model, weights_folder)
    for name, (weighted, learned) in gains_by_recipe(model, Stock.of(set_aside, estimates)).items():
        print(f"{name}, on the photographs set aside: weighted {weighted:+.2f} dB, learned {learned:+.2f} dB")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
