"""An hour's analysis on disk, for `features`, the pages and the models to share.

It only saves time: an entry that cannot be read is measured again, and one that cannot be written
is done without.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from neuroprog.data.hours import Hour
from neuroprog.data.record import Record
from neuroprog.qeeg.catalogue import FEATURE_NAMES, FEATURES_VERSION
from neuroprog.qeeg.hour import FeatureSettings, HourAnalysis, WindowAnalysis, analyse_hour
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.files import fingerprint, write_bytes
from neuroprog.runtime.looking import exists, read_bytes
from neuroprog.runtime.parallel import staying_here
from neuroprog.runtime.settings import to_table

_at_hand: dict[tuple[Hour, FeatureSettings], HourAnalysis] = {}


def stored_analysis(store: Path | None, settings: FeatureSettings, hour: Hour) -> HourAnalysis:
    """`analyse_hour`, done once for all who name the same `store`."""
    if known := _at_hand.get((hour, settings)):
        return known
    path = _entry(store, settings, hour)
    if path and (analysis := _read(path)):
        for window in hour.usable_windows():
            window.ecg()  # which warns again of a damaged one
        return analysis
    analysis = analyse_hour(hour, settings)
    if path:
        with suppress(OSError, FileError):
            write_bytes(path, _packed(analysis), durable=False)
    return analysis


def is_stored(store: Path | None, settings: FeatureSettings, hour: Hour) -> bool:
    with suppress(OSError):
        return bool((path := _entry(store, settings, hour)) and exists(path))
    return False


@contextmanager
def at_hand(analyses: Mapping[Hour, HourAnalysis], settings: FeatureSettings) -> Iterator[None]:
    """A patient's page needs each hour twice, for the plots and for the model."""
    _at_hand.update({(hour, settings): analysis for hour, analysis in analyses.items()})
    try:
        with staying_here():
            yield
    finally:
        for hour in analyses:
            del _at_hand[hour, settings]


def _entry(store: Path | None, settings: FeatureSettings, hour: Hour) -> Path | None:
    records = [window.record for window in hour.windows]
    if not (store and records and all(isinstance(record, Record) for record in records)):
        return None
    kind = fingerprint(FEATURES_VERSION, FEATURE_NAMES, to_table(settings))
    name = f"{hour.index:03d}-{fingerprint(hour.identity())}.npz"
    return store / f"features-{kind}" / records[0].header_path.parent.name / name


def _packed(analysis: HourAnalysis) -> bytes:
    content, windows = io.BytesIO(), analysis.windows
    np.savez(
        content,
        hour=np.concatenate([[analysis.usable], analysis.features, analysis.log_covariance]),
        windows=np.array([[w.start, w.seconds, *w.features, *w.spectrum] for w in windows]),
    )
    return content.getvalue()


def _read(path: Path) -> HourAnalysis | None:
    count = len(FEATURE_NAMES)
    try:
        with np.load(io.BytesIO(read_bytes(path))) as arrays:  # which compares the checksums
            hour, rows = arrays["hour"], arrays["windows"]
    except Exception:  # of many kinds, depending on where the damage is
        return None
    windows = (WindowAnalysis(row[0], row[1], *np.split(row[2:], [count])) for row in rows)
    return HourAnalysis(hour[1 : 1 + count], bool(hour[0]), tuple(windows), hour[1 + count :])
