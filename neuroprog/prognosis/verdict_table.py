"""`verdicts.csv`, which has every patient's verdict, beside the Challenge's output files."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING

from neuroprog.data.fields import parse_choice, parse_number
from neuroprog.data.outputs import DECIMALS
from neuroprog.data.text import decode
from neuroprog.prognosis.legacy import DROPPED_VERDICT_COLUMNS
from neuroprog.prognosis.verdict import VERDICTS, Bounds, Verdict
from neuroprog.runtime.files import read_bytes, write_csv
from neuroprog.runtime.ownership import is_ours, table_of

if TYPE_CHECKING:  # scoring reads the table, and need not wait for XGBoost
    from neuroprog.prognosis.judging import Prognosis

# The verdict and the probability, by patient and horizon.
Stored = dict[tuple[str, int], tuple[Verdict, float]]

TABLE = "verdicts.csv"
COLUMNS = ("patient", "hours", "verdict", "reason", "probability", "basis", "eeg_end", "warnings")
BOUNDS_COLUMNS = (
    "held_out_good",
    "held_out_poor",
    "false_poor_bound",
    "false_good_bound",
    "confidence",
)
SIGNATURE = table_of((*COLUMNS, *BOUNDS_COLUMNS, *DROPPED_VERDICT_COLUMNS))


def write_verdicts(
    outputs: Path,
    horizons: Sequence[int],
    prognoses: Mapping[str, Sequence["Prognosis"]],
    eeg_ends: Mapping[str, float | None],
    bounds: Bounds,
) -> None:
    """Write the table into `outputs`, with a row for each patient and horizon.

    `eeg_ends` are in hours from ROSC, and None for a patient without EEG.
    """
    rows = [
        [
            patient_id,
            horizon,
            prognosis.verdict,
            prognosis.verdict_reason,
            round(prognosis.probability, DECIMALS),
            prognosis.basis,
            eeg_ends[patient_id],
            " | ".join(prognosis.warnings),
            *bounds.cells(),
        ]
        for patient_id, by_horizon in prognoses.items()
        for horizon, prognosis in zip(horizons, by_horizon, strict=True)
    ]
    write_csv(outputs / TABLE, COLUMNS + BOUNDS_COLUMNS, rows)


def remove_verdicts(folder: Path) -> bool:
    if found := is_ours(folder / TABLE, SIGNATURE):
        (folder / TABLE).unlink()
    return found


def read_verdicts(path: Path) -> tuple[Stored, Bounds]:
    """Return a `verdicts.csv`'s verdicts and probabilities by patient and horizon, and its bounds.

    A patient's ID is as the table spells it (see `as_cell`). A ValueError means that the file is
    not such a table.
    """
    choices: dict[str, Verdict] = {verdict: verdict for verdict in VERDICTS}
    try:
        rows = list(csv.DictReader(decode(read_bytes(path)).split("\n"), restval=""))
        stored = {
            (row["patient"], int(row["hours"])): (
                parse_choice(row["verdict"], choices, "a verdict"),
                parse_number(row["probability"], 0, 1),
            )
            for row in rows
        }
    except KeyError as error:
        raise ValueError(f"has no column {error}") from None
    except csv.Error as error:
        raise ValueError(str(error)) from None
    cells = rows[0] if rows else {}  # the bounds are the same in every row
    good, poor, *rates = (
        parse_number(cells[name], 0) if cells.get(name) else default
        for name, default in zip(BOUNDS_COLUMNS, astuple(Bounds()), strict=True)
    )
    return stored, Bounds(int(good), int(poor), *rates)
