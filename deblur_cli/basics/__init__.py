"""What every other part may use. `--help` imports these, so they load no numpy."""
