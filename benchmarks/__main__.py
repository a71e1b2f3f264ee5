"""`make bench`, or `make bench ONLY="encoding step"`."""

import argparse
import logging
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import (
    choosing,
    committee,
    comparison,
    departures,
    encoding,
    features,
    hourly,
    inference,
    long_files,
    networks,
    pipeline,
    scale,
    shortcuts,
    step,
    systems,
    transfer,
    verdicts,
)

SPEED = {
    "encoding": encoding.run,
    "features": features.run,
    "step": step.run,
    "patient": pipeline.one_more_patient,
    "cache": pipeline.cores_and_cache,
    "report": long_files.report,
    "workers": encoding.on_workers,
    "inference": inference.run,
    "scale": scale.run,
}
ON_REQUEST: dict[str, Callable[[Path], None]] = {
    "large-cache": partial(pipeline.cores_and_cache, patients=100),
    "systems": systems.run,
    "scale-default": scale.of_the_default,
    "validation": scale.of_a_validation,
    "import": long_files.edf_import,
    "departures": departures.of_stft3d,
    "seeds": departures.over_seeds,
    "full-size": departures.at_full_size,
    "shortcuts": shortcuts.run,
    "inference-variants": inference.variants,
    "gain": shortcuts.gain,
    "hard": comparison.on_the_hard_cohort,
    "stand-in": comparison.on_the_stand_in,
    "convnext": networks.of_convnext,
    "braindecode": networks.of_braindecode,
    "chosen": choosing.on_chance,
    "verdicts": verdicts.at_a_new_hospital,
    "hourly": hourly.run,
    "sharpening": verdicts.sharpening,
    "bounds": committee.bounds,
    "label": committee.label,
    "committee": committee.speed,
    "schedule": departures.of_the_schedule,
    "checkpoint": verdicts.checkpoint_choice,
    "high-scores": transfer.high_scores,
    "small-hospital": transfer.small_hospital,
}


def main() -> None:
    known = SPEED | ON_REQUEST
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(known)}")
    names = parser.parse_args().names or list(SPEED)
    if unknown := set(names) - set(known):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    logging.getLogger("neuroprog").setLevel(logging.ERROR)  # the cohorts are too small for some
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            known[name](Path(folder))


if __name__ == "__main__":
    main()
