"""Train the restorer, and write its two networks. A run that was stopped goes on where it was.

python -m training.restorer PHOTOGRAPHS WORK_FOLDER WEIGHTS_FOLDER
"""

import pickle
import sys
from pathlib import Path

from training.checkpoints import begin
from training.pictures import split_photographs
from training.restorer.estimates import Estimate, estimate
from training.restorer.export import export
from training.restorer.fit import fit, gains_by_recipe
from training.restorer.recipes import Stock

ESTIMATES = 300


def _estimates(photographs: list[Path], folder: Path) -> list[Estimate]:
    path = folder / "estimates.pickle"
    if not path.exists():
        path.with_suffix(".part").write_bytes(pickle.dumps([estimate(seed, photographs) for seed in range(ESTIMATES)]))
        path.with_suffix(".part").replace(path)
    return pickle.loads(path.read_bytes())


def main(photograph_folder: Path, work_folder: Path, weights_folder: Path) -> None:
    begin(work_folder, threads=1)
    photographs, set_aside = split_photographs(photograph_folder)
    estimates = _estimates(photographs, work_folder)
    model = fit(Stock.of(photographs, estimates), work_folder)
    export(model, weights_folder)
    for name, (weighted, learned) in gains_by_recipe(model, Stock.of(set_aside, estimates)).items():
        print(f"{name}, on the photographs set aside: weighted {weighted:+.2f} dB, learned {learned:+.2f} dB")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
