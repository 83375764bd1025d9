"""Plumbing with no physics: planes, channels, grids, transforms, threads and scratch files."""
