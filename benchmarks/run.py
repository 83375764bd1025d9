"""Run the benchmarks: run.py FOLDER [PART...]. Each part's table is printed and kept as FOLDER/PART.md."""

import compileall
import os
import platform
import sys
import tempfile
import warnings
from contextlib import chdir
from importlib.metadata import version
from pathlib import Path

from bursts import bursts, long_bursts
from dark import dark, flux, stack
from harm import harm
from measure import HERE
from quality import quality
from real import real, recorded, unblurred
from sky import large_sky, sky
from speed import draws, growth, large_photograph, large_volumes, long_series, options, speed, told_nothing
from turned import turned
from untold import untold

from deblur_cli import DeblurWarning

PARTS = {
    part.__name__: part
    for part in (
        *(untold, recorded, real, unblurred, turned, bursts, dark, stack, flux, sky, harm, quality),
        *(
            speed,
            told_nothing,
            long_series,
            long_bursts,
            growth,
            options,
            draws,
            large_sky,
            large_photograph,
            large_volumes,
        ),
    )
}
LIBRARIES = ("deblur-cli", "numpy", "scipy", "scikit-image", "diplib")


def run(folder: Path, names: list[str]) -> None:
    if unknown := set(names) - PARTS.keys():
        sys.exit(f"There is no part {min(unknown)}. Choose from {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", DeblurWarning)
    folder.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(HERE.parent / "deblur_cli", quiet=1)  # as pip has done for the peers
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()}",
        *(f"{n} {version(n)}" for n in LIBRARIES),
        sep=", ",
    )
    with tempfile.TemporaryDirectory(dir=folder) as images, chdir(images):
        for name in names or PARTS:
            text = PARTS[name]()
            (folder / f"{name}.md").write_text(text)
            print(f"\n## {name}\n\n{text}", flush=True)


if __name__ == "__main__":
    run(Path(sys.argv[1]).resolve(), sys.argv[2:])
