"""The entry point. It loads the rest late, so that Ctrl-C ends even the first moment quietly."""

import os
import signal

from deblur_cli.cli.status import INTERRUPTED


def main() -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))  # nothing is begun yet
    from deblur_cli.cli.main import run_as_process

    run_as_process()


if __name__ == "__main__":
    main()
