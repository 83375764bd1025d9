"""The forward problem: grids, transforms, kernels and noise."""
