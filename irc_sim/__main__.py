"""The command as a process of its own: ``irc-sim`` and ``python -m irc_sim``."""

import gc
import signal
import sys


def start() -> None:
    """Run the command. Searching the libraries' objects for garbage would take a fifth of a small run."""
    gc.set_threshold(200_000)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that what was begun is cleared away
    from irc_sim.cli.main import main

    try:
        main(prog_name="irc-sim")
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
