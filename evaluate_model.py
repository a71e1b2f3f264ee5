#!/usr/bin/env python
"""Print the Challenge's seven scores for a folder of outputs, or for a model at four horizons."""

import argparse
import re
from pathlib import Path

from neuroprog.evaluation.evaluate import collect_predictions
from neuroprog.evaluation.printing import print_official_table
from neuroprog.evaluation.scores import OFFICIAL, format_official, official_scores
from neuroprog.evaluation.summary import horizon_name
from neuroprog.runtime.files import write_csv, write_text
from neuroprog.runtime.ownership import refuse_foreign
from neuroprog.runtime.terminal import command

_SCORE_LINE = rf"(Score|{'|'.join(OFFICIAL)})[,:].*"


def is_scores(text: str) -> bool:
    """Whether a file holds nothing but scores, as this script or the organisers' writes them."""
    return all(re.fullmatch(_SCORE_LINE, line) for line in text.strip().splitlines())


def evaluate_model(labels: str, outputs: str, scores: Path | None, model: str | None) -> None:
    """Score the outputs against the labels, and print the scores or write them to `scores`.

    With a `model`, first predict at the four horizons. Their table is always printed, and `scores`
    is then a CSV file. Like the organisers' scorer, it scores whatever it is given.
    """
    if scores:
        refuse_foreign(scores, is_scores)
    results = collect_predictions(labels, outputs, model)
    columns = [official_scores(result) for result in results]
    if model is not None:
        print_official_table(results)
        if scores:
            header = ["Score", *(horizon_name(result.horizon) for result in results)]
            write_csv(scores, header, ([name, *(c[name] for c in columns)] for name in OFFICIAL))
    elif scores:
        write_text(scores, format_official(columns[0]))
    else:
        print(format_official(columns[0]), end="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", help="folder of labelled patients")
    parser.add_argument("outputs", help="folder of predictions")
    parser.add_argument("scores", nargs="?", type=Path, help="file to write the scores to")
    parser.add_argument("--model", help="first predict into OUTPUTS/12h ... OUTPUTS/72h with it")
    arguments = parser.parse_intermixed_args()
    with command():
        evaluate_model(arguments.labels, arguments.outputs, arguments.scores, arguments.model)


if __name__ == "__main__":
    main()
