#!/usr/bin/env python
"""Train the recipe that team_code.py names."""

import argparse

from neuroprog.runtime.terminal import command


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="folder of labelled patients")
    parser.add_argument("model", help="folder to save the model in")
    parser.add_argument("verbose", nargs="?", type=int, default=1, help="0 shows only warnings")
    arguments = parser.parse_args()
    with command(arguments.verbose):
        import team_code  # slow, so after the arguments are checked

        team_code.train_challenge_model(arguments.data, arguments.model, arguments.verbose)


if __name__ == "__main__":
    main()
