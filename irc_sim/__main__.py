"""``python -m irc_sim``."""

from irc_sim.cli.main import main

if __name__ == "__main__":
    main(prog_name="irc-sim")
