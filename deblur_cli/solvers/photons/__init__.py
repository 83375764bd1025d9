"""The solver for few photons on a dark background."""
