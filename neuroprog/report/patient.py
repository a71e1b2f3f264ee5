"""The patient page: the prognosis, how it came about, and the EEG behind it."""

import math
import os
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from neuroprog.backbones.base import Reason
from neuroprog.backbones.columns import YES_NO
from neuroprog.data.cohort import read_patient, require_patient
from neuroprog.data.hours import HORIZONS, HOUR_S, LAST_HORIZON
from neuroprog.prognosis import explanation, hourly
from neuroprog.prognosis.judging import evidence_for, judge, report_problems
from neuroprog.prognosis.model import Model
from neuroprog.prognosis.model_folder import load_model, read_manifest
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.report.bedside import shown_observations
from neuroprog.report.pages import (
    clinical_values,
    files_in,
    refuse_foreign_page,
    warning_texts,
    write_page,
)
from neuroprog.report.review import TimeAxis, last_drawn_hour, review_eeg
from neuroprog.report.review_page import shown_review
from neuroprog.report.timeline import Outlook
from neuroprog.runtime.arguments import public
from neuroprog.runtime.files import PathLike, fingerprint
from neuroprog.runtime.machine import shared_cache
from neuroprog.runtime.messages import recorded_warnings
from neuroprog.runtime.settings import Table, from_table, to_table

NEARLY_H = 1 / 60  # an EEG that ends this soon before a horizon has reached it


@public
def write_patient_report(
    model: Model | PathLike,
    data: PathLike,
    patient_id: str,
    path: PathLike,
    *,
    explain: bool = False,
) -> None:
    """Write a patient's prognosis and EEG as one self-contained HTML page.

    The page is as of the latest EEG or observation, so it says nothing of later hours.

    Parameters
    ----------
    model : Model or path
        A trained model, or its folder. With the folder, NEUROPROG_CACHE keeps each hour's answer.
    data : path
        The folder of patients.
    patient_id : str
        The name of the patient's folder in `data`.
    path : path
        The file to write.
    explain : bool
        Also show which hours the model used, as `Model.explain` finds them.
    """
    require_patient(data, patient_id)
    refuse_foreign_page(path)
    if isinstance(model, str | os.PathLike):
        manifest, root = read_manifest(Path(model)), shared_cache()
        recipe, load = manifest.recipe, cache(partial(load_model, model))
        kept = (root, fingerprint(to_table(manifest))) if root else None
    else:  # its networks may have been changed, so nothing tells which answers are its own
        recipe, load, kept = model.recipe.table(), cache(lambda: model), None
    # Both the plots and the model need each hour's features, so a temporary cache stands in
    # where the user has set none.
    with recorded_warnings() as warnings, TemporaryDirectory() as scratch:
        patient, store = read_patient(data, patient_id), shared_cache() or Path(scratch)
        hours, observed = patient.eeg.hours, patient.clinical.observations
        end = max(patient.eeg_end or 0, observed[-1].hours if observed else 0)
        now, read = math.ceil(end), hours[-1].index + 1 if hours else 0
        axis = TimeAxis(0, max(read, last_drawn_hour(patient.clinical), LAST_HORIZON) * HOUR_S)
        drawn = min(now, round(axis.end / HOUR_S))
        review = review_eeg(hours, axis, _feature_settings(recipe), store, meanwhile=load)
        loaded = load()
        report_problems(loaded, patient)
        evidence = evidence_for(loaded, patient, now, store)
        by_hour = hourly.by_hour(loaded, patient, drawn, evidence, kept)
        horizons = [*(at for at in HORIZONS if at < now), now]
        looks = dict(
            zip(horizons, judge(loaded, patient, horizons, evidence).prognoses, strict=True)
        )
        by_hour, latest = [looks.get(at, each) for at, each in enumerate(by_hour)], looks[now]
        # A probability that is in doubt is not shown, and so it is not explained.
        wanted = explain and latest.basis == "eeg" and not latest.doubts
        used = explanation.explain(loaded, patient, now, store) if wanted else None
    reached = {at: by_hour[at] for at in HORIZONS if at <= end + NEARLY_H}
    marked = [*(at for at in reached if at < now - 1), *([now] if now == drawn else [])]
    rule = loaded.verdict_rule
    good_below, poor_above = rule.limits(latest.basis)
    outlook = Outlook(by_hour, rule, marked, used.hours.to_dict() if used else None)
    write_page(
        path,
        "patient.html",
        patient=patient,
        recipe=loaded.recipe.name,
        reads_eeg=bool(loaded.members),
        prognosis=latest,
        good_below=good_below,
        poor_above=poor_above,
        withheld=rule.withheld,
        bounds=[*rule.withheld_sentences(), *rule.stated_bounds.sentences()],
        limits_votes=bool(loaded.thresholds.vote),
        training=loaded.training_data,
        adaptations=[each.sentence() for each in loaded.provenance.adaptations],
        as_of=axis.clock(end * HOUR_S) if hours or observed else None,
        is_eeg_latest=end == patient.eeg_end,
        rates=loaded.recipe.common.verdict,
        horizons={horizon: reached.get(horizon) for horizon in HORIZONS},
        clinical=clinical_values(patient.clinical.at(LAST_HORIZON), loaded.recipe.predictors),
        reasons=[(reason, _value_text(reason)) for reason in latest.reasons],
        warnings=warning_texts(warnings, files_in(patient.path.parent)),
        explain=explain,
        is_explained=used is not None,
        **shown_review(review, outlook if hours or observed else None),
        **shown_observations(patient, review),
    )


def _feature_settings(recipe: Table) -> FeatureSettings:
    """Return the feature settings of the recipe's first `qeeg` backbone, or else the defaults.

    The page then shows the same features that the model saw.
    """
    parts = [recipe, *recipe.get("ensemble", {}).get("members", [])]
    qeeg_parts = (
        each for each in parts if isinstance(each, dict) and each.get("backbone") == "qeeg"
    )
    return from_table(FeatureSettings, next(qeeg_parts, {}).get("encoding", {}))


def _value_text(reason: Reason) -> str:
    if math.isnan(reason.value):
        return "missing"
    if reason.unit == YES_NO:
        return "yes" if reason.value else "no"
    number = f"{reason.value:,.0f}" if abs(reason.value) >= 100 else f"{reason.value:.3g}"
    return f"{number} {reason.unit}".strip()
