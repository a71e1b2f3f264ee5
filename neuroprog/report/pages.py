"""What all pages share: filling a template safely, and wording warnings and clinical values."""

import logging
import math
import re
from collections.abc import Iterable
from pathlib import Path

import jinja2
from markupsafe import Markup

from neuroprog import __version__
from neuroprog.data.clinical import Clinical, outcome_name
from neuroprog.runtime.files import PathLike, names_in, read_bytes, write_text
from neuroprog.runtime.messages import counted, inform, printable
from neuroprog.runtime.ownership import prepare, refuse_foreign

TEMPLATES = Path(__file__).with_name("templates")
MISSING = "not recorded"
HIDDEN = "the recording"
_ABSENT_PART = r"[^\s'\"(]+\.(?i:vmrk|eeg|dat|fdt|fif)\b"  # as a header may name one that is gone
_OUR_TITLE = re.compile(r"<title>[^<]* · neuroprog</title>")


def refuse_foreign_page(path: PathLike) -> None:
    refuse_foreign(Path(path), _OUR_TITLE.search)


def write_page(path: PathLike, template: str, **values: object) -> None:
    """Fill the named template with `values` and write it to `path`. All text is escaped."""
    prepare(Path(path), _OUR_TITLE.search)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: read_bytes(TEMPLATES / name).decode()),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": counted, "outcome": outcome_name}
    write_text(Path(path), environment.get_template(template).render(version=__version__, **values))
    inform(f"Wrote {path}")


def warning_texts(records: list[logging.LogRecord], files: Iterable[Path]) -> list[str]:
    """Return the distinct messages of the log records, without folders and recordings' names.

    Recorders name their files after the patient. So the names of `files`, and of those that the
    messages are about, are hidden unless they are the Challenge's, which hold only the id.
    """
    about = (Path(path) for record in records if (path := getattr(record, "problem_path", "")))
    shown = {}
    for path in (*files, *about):
        standard = re.escape(path.parent.name) + r"(_\d+_\d+_e[ec]g\.\w+|\.txt)"
        name = path.name if re.fullmatch(standard, path.name, re.IGNORECASE) else HIDDEN
        for form in (printable(path), printable(path.name)):
            if re.search(r"[./\\]\w", form):  # a bare word may stand in any sentence
                shown[form] = printable(name)
    names = "|".join([*map(re.escape, sorted(shown, key=len, reverse=True)), _ABSENT_PART])
    texts = (re.sub(names, lambda it: shown.get(it[0], HIDDEN), r.getMessage()) for r in records)
    return list(dict.fromkeys(texts))


def files_in(folder: Path) -> list[Path]:
    try:
        return [folder / name for name in names_in(folder)]
    except PermissionError:
        return []


def clinical_values(clinical: Clinical, predictors: tuple[str, ...] = ()) -> dict[str, str]:
    """Return a patient's clinical values as text with units, keyed by the name shown on the page.

    `predictors` names further values of the patient file that the recipe uses.
    """

    def amount(value: float | None, unit: str, missing: str = MISSING) -> str:
        return missing if value is None else f"{value:g} {unit}"

    def either(value: bool | None, yes: str = "yes", no: str = "no") -> str:
        return MISSING if value is None else yes if value else no

    further = {name: clinical.predictor(name) for name in predictors}
    return {
        "Age": amount(clinical.age, "years"),
        "Sex": either(clinical.male, "male", "female"),
        "Arrest to ROSC": amount(clinical.rosc, "min"),
        "Out-of-hospital arrest": either(clinical.ohca),
        "Shockable rhythm": either(clinical.shockable),
        "Target temperature": amount(clinical.ttm, "°C", "none recorded"),
        **{name: MISSING if math.isnan(value) else f"{value:g}" for name, value in further.items()},
    }


def _visible(value: object) -> object:
    """Make the control characters in a template's text value visible.

    HTML escaping leaves them in, and they could hide or reverse the text around them.
    """
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
