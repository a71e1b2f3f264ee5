"""A search of a model folder for patients' rows, as someone who wanted them would make it."""

import json

import numpy as np
from safetensors.numpy import load_file

from neuroprog.data.cohort import read_cohort


def arrays_in(folder):
    """Every array of every file, by its file and name. Trees are left out."""
    found = {}
    for path in sorted(filter(lambda path: path.is_file(), folder.rglob("*"))):
        name = "/".join(path.relative_to(folder).parts[1:]) or path.name
        if path.suffix == ".safetensors":
            found |= {(name, key): array for key, array in load_file(path).items()}
        elif path.name != "README.md":
            content = json.loads(path.read_text())  # any other kind of file fails here
            if "learner" not in content:
                found |= {(name, key): np.array(row) for key, row in _number_lists(content)}
    return found


def _number_lists(value, key=""):
    if isinstance(value, dict | list):
        items = list(value.items() if isinstance(value, dict) else enumerate(value))
        yield key, [item for _, item in items if isinstance(item, int | float)]
        for name, item in items:
            yield from _number_lists(item, f"{key}/{name}")


def patients_found(folder, data):
    """The ids of those whose age and time to ROSC stand in one row, as they are or standardised."""
    arrays = arrays_in(folder)
    tables = [
        np.atleast_2d(array.astype(float)) for array in arrays.values() if array.ndim in {1, 2}
    ]
    for (name, key), scales in arrays.items():
        if key == "scales":
            spreads, centres = 1 / np.where(scales > 0, scales, np.inf), arrays[name, "centres"]
            tables += [it * spreads + centres for it in tables if it.shape[1] == len(scales)]

    def is_in(table, clinical):
        # The time follows the age closely. Of hundreds of columns, any two might match by chance.
        ages, times = (np.argwhere(abs(table - it) < 0.02) for it in (clinical.age, clinical.rosc))
        return any(row == its and 0 < at - to <= 2 for row, to in ages for its, at in times)

    patients = read_cohort(data, eeg=False)
    return [each.id for each in patients if any(is_in(it, each.clinical) for it in tables)]
