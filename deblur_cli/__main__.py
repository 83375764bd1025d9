"""The entry point. It loads the rest late: NumPy must see the settings, and Ctrl-C must be quiet from the start."""

import os
import signal

from deblur_cli.errors import INTERRUPTED
from deblur_cli.tuning import tune_process


def main() -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))  # nothing is begun yet
    tune_process()
    from deblur_cli.cli.main import run_as_process

    run_as_process()


if __name__ == "__main__":
    main()
