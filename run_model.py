#!/usr/bin/env python
"""Predict each patient in turn through team_code.py, as the organisers do."""

import argparse
from pathlib import Path

from neuroprog.data.cohort import find_patients, read_patient
from neuroprog.data.hours import LAST_HORIZON
from neuroprog.data.outputs import Output, format_output
from neuroprog.prognosis.outputs_folder import Entry, Origin, writing_outputs
from neuroprog.prognosis.recognition import digests_of, seen_before
from neuroprog.prognosis.verdict_table import remove_verdicts
from neuroprog.runtime.faults import fault_policy
from neuroprog.runtime.messages import inform, report, warn
from neuroprog.runtime.terminal import command, progress


def run_model(model: str, data: str, outputs: str, verbose: int) -> None:
    """Write a prediction into `outputs` for each patient in `data`, with the folder `model`."""
    # These are slow, so they come after the arguments are checked.
    import team_code
    from neuroprog.prognosis.predict import entry_for

    with fault_policy("go_on"):  # the organisers give no second try
        patient_ids, problems = find_patients(data)
        origin = Origin.of(Path(model, "manifest.json"), Path(data), patient_ids, LAST_HORIZON)
    report(problems)
    models, seen = team_code.load_challenge_models(model, verbose), []
    with (
        writing_outputs(Path(outputs), [Path(outputs)], Path(data), patient_ids) as (folder,),
        progress("Predicting", len(patient_ids)) as advance,
    ):
        for patient_id in patient_ids:
            output = Output(*team_code.run_challenge_models(models, data, patient_id, verbose))
            entry = Entry(patient_id, origin, format_output(patient_id, output))
            if hasattr(models, "provenance"):  # team_code.py may load anything
                with fault_policy("go_on"):
                    digests = digests_of(read_patient(data, patient_id))
                entry = entry_for(models, patient_id, output, origin, digests)
            if entry.seen:
                seen.append(patient_id)
            if folder.would_change(patient_id, output) and remove_verdicts(folder.path):
                warn(f"{outputs}: removed verdicts.csv, which was about the earlier outputs")
            folder.write(entry, output)
            advance()
    folder.warn_if_mixed()
    if seen:
        inform(f"Do not score these outputs: {seen_before(seen, len(patient_ids))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="folder of a trained model")
    parser.add_argument("data", help="folder of patients")
    parser.add_argument("outputs", help="folder to write the predictions in")
    parser.add_argument("verbose", nargs="?", type=int, default=1, help="0 shows only warnings")
    arguments = parser.parse_args()
    with command(arguments.verbose):
        run_model(arguments.model, arguments.data, arguments.outputs, arguments.verbose)


if __name__ == "__main__":
    main()
