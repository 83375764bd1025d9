"""Ways to undo a known blur: one package a solver."""
