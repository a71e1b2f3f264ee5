"""The model card: the `README.md` that tells a stranger what a model folder is good for."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from neuroprog.backbones.columns import CLINICAL_FEATURES
from neuroprog.backbones.registry import HOW_TO_ADD
from neuroprog.prognosis.model import Model
from neuroprog.prognosis.provenance import SCORE_COLUMNS, Scores, cohort_in_words
from neuroprog.prognosis.verdict import OUTDATED
from neuroprog.runtime.code import versions_of
from neuroprog.runtime.files import exists, read_bytes, write_bytes, write_text
from neuroprog.runtime.messages import counted, listed, printable
from neuroprog.runtime.ownership import is_ours

CARD = "README.md"
TITLE = "# Model card"
# An underscore within a word is no markup, and recipes' names have many.
_MARKUP = re.compile(r"[\\`*\[\]<>#|~&$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")

INTENDED_USE = """\
This model is for research on adults in coma after cardiac arrest. It estimates the probability of
a Poor outcome (CPC 3 to 5 at three to six months). It is not a medical device, and must not guide
the care of any patient, least of all the withdrawal of life support. Where life support was
withdrawn from training patients, the model has learned from those decisions too.

Its limits hold only at hospitals like those above. At any other, first run
`neuroprog calibrate MODEL DATA NEW_MODEL` on local patients whose outcome is known."""

LICENCE = """\
The licence of the training data, and any agreement under which it was obtained, may bind this model
too. Check them, and the licence of any pretrained weights, before you use the model or pass it on.
Weights are no guarantee of anonymity. Share only what `neuroprog export` writes, as a model folder
also holds digests by which the training patients can be recognised."""


def write_card(model: Model, folder: Path, version: str, weights: str) -> None:
    if not exists(folder / CARD):
        write_text(folder / CARD, "\n\n".join(_paragraphs(model, version, weights)) + "\n")


def copy_card(model: Model, source: Path, folder: Path) -> None:
    """Copy a card with its owner's additions. An outdated model gets a line that says so."""
    content = read_bytes(source / CARD)
    if model.verdict_rule.withheld == OUTDATED and OUTDATED.encode() not in content:
        content += f"\n**There is no verdict any more, because {OUTDATED}.**\n".encode()
    write_bytes(folder / CARD, content)


def has_card(folder: Path, weights: str = "weights-") -> bool:
    """Whether the folder's `README.md` is our card for those weights, perhaps with additions."""

    def signature(text: str) -> bool:
        return f"`{weights}" in text and (TITLE in text or "a model of neuroprog" in text)

    return is_ours(folder / CARD, signature)


def _text(value: str) -> str:
    """Return a user's text so that Markdown shows it as it is, on one line."""
    return _MARKUP.sub(r"\\\g<0>", printable(" ".join(value.split())))


def _paragraphs(model: Model, version: str, weights: str) -> Iterator[str]:
    recipe = model.recipe.shared_table()
    yield f"{TITLE}: {_text(recipe['name'])}"
    yield f"This is a model of neuroprog {_text(version)}, with the weights `{weights}`."
    if needs := list(dict.fromkeys(_needs(model))):
        yield from ("## What it needs", *needs)
    yield from ("## Training cohort", *_cohorts(model))
    yield from ("## Held-out scores", *_scores(model))
    yield from ("## The verdict's limits", *_limits(model))
    yield from ("## Inputs", *_inputs(model))
    yield from ("## Intended use", INTENDED_USE, "## Licence", LICENCE)
    yield from ("## Recipe", f"```json\n{json.dumps(recipe, indent=1)}\n```")


def _needs(model: Model) -> Iterator[str]:
    """Yield a paragraph for each thing beyond neuroprog without which the model does not load."""
    for recipe in model.recipe.eeg_recipes:
        kind = recipe.kind
        assert kind
        if kind.extra:
            versions = listed(versions_of((kind.extra,)))
            yield f"Install neuroprog's extra `{kind.extra}`. It was trained with {versions}."
        if (package := kind.__module__.partition(".")[0]) != "neuroprog":
            file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
            origin = file.name if file.name != "__init__.py" else f"the package {package}"
            yield (
                f"The backbone {_text(recipe.backbone)} is not part of neuroprog, and this folder "
                f"holds no code. It is the class {_text(kind.__name__)} in "
                f"{_text(origin or 'an interactive session')}. Get that code from the model's "
                f"authors, read it, and {HOW_TO_ADD}."
            )


def _cohorts(model: Model) -> Iterator[str]:
    cohorts = [model.training_data, *(each.cohort for each in model.provenance.adaptations)]
    if model.training_data:
        yield f"It was trained on {cohort_in_words(model.training_data)}."
    for each in model.provenance.adaptations:
        source = f"{_text(each.source)}, with {_text(each.source_weights)}"
        yield f"{each.sentence()} The source was {source}."
    if any(cohort.get("simulated") for cohort in cohorts):
        yield "**Scores on simulated patients say nothing about real ones.**"


def _scores(model: Model) -> Iterator[str]:
    scores, adaptations = model.provenance.scores, model.provenance.adaptations
    if not scores:
        yield "None were recorded. `neuroprog evaluate` scores the model on other patients."
        return
    whom = f"{counted(scores[-1].patients, 'patient')} ({scores[-1].poor:,} Poor)"
    if adaptations:
        yield f"The source scored like this on {whom} of the last cohort:"
        yield _table(adaptations[-1].before)
        yield "This model scores like this on them, with its calibration and limits out of fold:"
    else:
        yield (
            f"These are from {whom} who were held out of the fitting. They also set the "
            "calibration and the limits, so expect a little less on new patients."
        )
    yield _table(scores)


def _table(scores: tuple[Scores, ...]) -> str:
    rows = [SCORE_COLUMNS, ["---:"] * len(SCORE_COLUMNS), *(each.cells() for each in scores)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _limits(model: Model) -> Iterator[str]:
    rule, rates = model.verdict_rule, model.recipe.common.verdict
    if rule.withheld:
        yield f"There is no verdict, because {_text(rule.withheld)}."
        return
    limits = [
        (rule.poor_above, "“poor” above {:g}, with EEG"),
        (rule.good_below if model.members else None, "“good” below {:g}, with EEG"),
        (rule.clinical_good_below, "“good” below {:g}, from clinical values alone"),
    ]
    if lines := [f"- {text.format(limit)}" for limit, text in limits if limit not in {None, 0, 1}]:
        yield "By the probability of Poor, the verdict is:"
        yield "\n".join([*lines, "- otherwise “uncertain”"])
    aim = (
        f"The aim is to call at most {100 * rates.false_poor_rate:g} % of the Good patients "
        f"“poor”, and at most {100 * rates.false_good_rate:g} % of the Poor ones “good”."
    )
    yield " ".join([aim, *rule.withheld_sentences(), *rule.stated_bounds.sentences()])


def _inputs(model: Model) -> Iterator[str]:
    if model.members:
        names = ", ".join(
            f"{_text(member.name)} (a committee of {len(member.committee)})"
            for member in model.members
        )
        yield (
            f"Scalp EEG from the first 72 hours after ROSC is read by {names}. It should have the "
            "19 electrodes of the 10-20 system, a true gain, and the time from ROSC. "
            "`neuroprog import-cohort` makes such records from a recorder's files. Without usable "
            "EEG, the model predicts from the clinical values, and never says “poor”."
        )
    else:
        yield "The model reads no EEG."
    values = [*(each.meaning for each in CLINICAL_FEATURES), *map(_text, model.recipe.predictors)]
    yield f"Any of these clinical values may be missing: {'; '.join(values)}."
