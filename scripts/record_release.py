"""Record what the installed version does, for later ones to match: record_release.py tests/last_release."""

import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from skimage import data

PAPER = "--tau 0.5 --gamma 0.1 --extent 2 --noise 0.1 --boundary periodic"
# Pixels must repeat where the user or the paper fixes every parameter. Such outputs are named exact*.
CALLS = f"""
blur sharp.png --sigma 1.5 --noise 0.5 --seed 3 -o exact_blurred.png
blur sharp.png {PAPER} --dtype float32 -o exact_paper.tif
blur sharp.png --sigma 0 --data-range 300 -o exact_range.png
deblur exact_paper.tif {PAPER} --rule morozov -o exact_morozov.tif --reference sharp.png --max-rel-err 0.2
deblur exact_paper.tif {PAPER} --rule a-priori --apriori-c 0.02 -o exact_apriori.tif --reference sharp.png --min-psnr 90
deblur exact_blurred.png --sigma 9 --sigma 1.5x1.2 --beta 0.3 --at-time 0.2 -o exact_fixed.tif --report fixed.json
deblur exact_blurred.png --psf psf.tif --beta 0.4 --boundary free -o exact_psf.png -j 1 --max-memory 8G -q
deblur exact_blurred.png --reference sharp.png --summary scores.csv
deblur exact_blurred.png --sigma 1.5 --refine --output-dir refined
deblur exact_blurred.png
deblur exact_blurred.png --sigma 1,5
deblur missing.png
deblur exact_blurred.png --kernel gaussian --scene other --amount 0.5 -o half.png --html review.html
deblur exact_blurred.png --sigma 1.5 --beta 0.3 --target-fwhm 2 -o exact_target.ome.tif --save-psf saved.tif
deblur exact_blurred.png --sigma 1.5 --solver edges --iterations 3 --region 8,8,40,40 --only-region -o part.png
blur sharp.png --sigma 1x2 --angle 30 --dtype float32 -o exact_askew.tif
deblur exact_askew.tif --sigma 1x2 --angle 30 --boundary free --beta 0.3 -o exact_ellipse.tif
deblur exact_blurred.png --sigma 1.5 --boundary fixed --boundary-value 100 --beta 0.3 -o exact_sine.tif
deblur exact_blurred.png --radius 2 --solver weighted -o weighted.png
deblur exact_blurred.png --radius 2 --solver learned -o learned.png
sweep exact_blurred.png --sigma 1:2:2 --beta 0.3 --reference sharp.png --report sweep.json --summary sweep.csv
sweep sharp.png --simulate --sigma 1 --noise 5,1 --rule auto,morozov --replicates 2 --report simulated.json
"""
INPUTS = ("sharp.png", "psf.tif")


def record(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    iio.imwrite(folder / INPUTS[0], data.camera()[100:164, 200:260])
    tifffile.imwrite(folder / INPUTS[1], np.outer(np.hanning(9), np.hanning(7)))
    statuses = [
        (call, subprocess.run([sys.executable, "-m", "deblur_cli", *call.split()], cwd=folder).returncode)
        for call in CALLS.strip().splitlines()
    ]
    (folder / "calls.txt").write_text("".join(f"{status} {call}\n" for call, status in statuses))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
