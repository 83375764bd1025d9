"""Judging results: error metrics, sweeps, convergence rates, phantoms and plots."""
