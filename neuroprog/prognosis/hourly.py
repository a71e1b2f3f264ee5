"""A patient's prognosis at every hour. With a cache, one more hour costs one prediction."""

from collections.abc import Sequence
from pathlib import Path

from neuroprog.data.cohort import Patient
from neuroprog.encoding.cache import entry_name, make_private, patient_identity
from neuroprog.encoding.evidence import Evidence
from neuroprog.prognosis.judging import ModelParts, Prognosis, judge
from neuroprog.runtime.files import fingerprint
from neuroprog.runtime.messages import no_messages
from neuroprog.runtime.store import json_codec, load, save


def by_hour(
    model: ModelParts,
    patient: Patient,
    last: int,
    evidence: Sequence[Evidence],
    kept: tuple[Path, str] | None = None,
) -> list[Prognosis]:
    """Return the prognosis at each hour from 0 to `last`, without a verdict and without warning.

    `kept` is the root of a cache, and a name that changes with the model. Nothing is kept if
    anything failed, as another run may do better.
    """
    codec, paths = json_codec("stored answer", Prognosis), {}
    if kept and not any(each.failures for each in evidence):
        (code := model.recipe.code()).require_running()
        make_private(folder := kept[0] / f"answers-{fingerprint(kept[1], code.key)}")
        paths = dict(enumerate(folder / f"{key}.zip" for key in _keys(patient, last)))
    found = {at: it for at, path in paths.items() if (it := load(path, codec))}
    if new := [at for at in range(last + 1) if at not in found]:
        with no_messages():
            judgement = judge(model, patient, new, evidence, verdict=False)
        found |= zip(new, judgement.prognoses, strict=True)
        for at in new if paths and not judgement.problems else ():
            save(paths[at], found[at], codec)
    return [found[at] for at in range(last + 1)]


def _keys(patient: Patient, last: int) -> list[str]:
    """Return a name for each hour that changes with anything that is known by then."""
    clinical, keys = patient.clinical, []
    key = fingerprint(patient_identity(patient, 0))
    hours = {hour.index + 1: entry_name(hour) for hour in patient.eeg.hours}
    for at in range(last + 1):
        observed = clinical.at(at).observations[len(clinical.at(at - 1).observations) :]
        keys.append(key := fingerprint(key, hours.get(at), observed))
    return keys
