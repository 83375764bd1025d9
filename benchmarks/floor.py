"""The least that any spectral filter must do, with stock libraries: floor.py OUTPUT_DIR FILE...

Decode, two float32 cosine transforms on all cores, and encode with fast settings.
"""

import sys
from pathlib import Path

import imagecodecs
import numpy as np
from scipy import fft


def round_trip(image: np.ndarray) -> np.ndarray:
    spectrum = fft.dctn(image.astype(np.float32), overwrite_x=True, workers=-1)
    result = fft.idctn(spectrum, overwrite_x=True, workers=-1)
    return np.rint(result, out=result).astype(image.dtype)


def copy(source: Path, target: Path) -> None:
    if source.suffix == ".png":
        fast = {"level": 1, "strategy": imagecodecs.PNG.STRATEGY.RLE, "filter": imagecodecs.PNG.FILTER.UP}
        target.write_bytes(imagecodecs.png_encode(round_trip(imagecodecs.png_decode(source.read_bytes())), **fast))
    else:
        import tifffile

        tifffile.imwrite(target, round_trip(tifffile.imread(source)))


if __name__ == "__main__":
    folder, *paths = map(Path, sys.argv[1:])
    folder.mkdir(exist_ok=True)
    for path in paths:
        copy(path, folder / path.name)
