"""A quick Richardson-Lucy for stacks, on the CPU: redlionfish.py STACK PSF OFFSET OUTPUT."""

import sys

import RedLionfishDeconv
import tifffile

if __name__ == "__main__":
    stack, psf, offset = tifffile.imread(sys.argv[1]), tifffile.imread(sys.argv[2]), float(sys.argv[3])
    result = RedLionfishDeconv.doRLDeconvolutionFromNpArrays((stack - offset).clip(0), psf, niter=100, method="cpu")
    tifffile.imwrite(sys.argv[4], result + offset)
