"""The clinical EEG features and the events of one recording in memory."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neuroprog.data.hours import Hour, cut_into_hours
from neuroprog.encoding.evidence import signal_cause
from neuroprog.encoding.features import analysis_of, features_encoder
from neuroprog.encoding.hours import encode_hour
from neuroprog.importers.sampled import Sampled, from_array, from_raw, is_raw
from neuroprog.interop.raws import windows_of
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from neuroprog.qeeg.events import events_in
from neuroprog.qeeg.patterns import FeatureSettings
from neuroprog.runtime.arguments import public
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import Problem, report

if TYPE_CHECKING:
    import mne


@public
def measure_eeg(
    eeg: Any, *, rate: float | None = None, channels: Sequence[str] | None = None
) -> dict[str, float]:
    """Measure the clinical EEG features of one recording, pooled over its whole length.

    Parameters
    ----------
    eeg : mne.io.Raw or array
        An array is (channels, samples) in µV, with NaN for invalid samples. Of a `Raw`, the
        channels in `info["bads"]` and the spans annotated BAD are left out. Neither is changed.
    rate : float
        An array's rate in Hz.
    channels : sequence of str
        An array's channels, such as "Fp1", "EEG C3-A2" or "F7-T3".

    Returns
    -------
    dict
        The features in docs/features.md by name, with NaN for what is missing.

    Examples
    --------
    >>> measure_eeg(mne.io.read_raw("ward.vhdr"))["continuity"]
    >>> measure_eeg(microvolts, rate=256, channels=["F3", "C3", "P3"])["rms_uv"]
    """
    if not is_raw(eeg):
        recording = from_array(eeg, rate, channels, Path("the array"))
    elif rate is None and channels is None:
        recording = from_raw(eeg, Path("the Raw"))
    else:
        raise NeuroprogError("a Raw has its own rate and channels; give those only with an array")
    values, problems = measure(recording)
    report(problems)
    return dict(zip(FEATURE_NAMES, values, strict=True))


def find_events(raw: Any) -> "mne.Annotations":
    """Find the suppressions, bursts, discharges, possible seizures and artefacts in an MNE `Raw`.

    Parameters
    ----------
    raw : mne.io.Raw
        It is neither loaded nor changed. The channels in `info["bads"]` are left out.

    Returns
    -------
    mne.Annotations
        The events that `neuroprog review --events` writes; docs/reports.md lists their kinds.

    Examples
    --------
    To add them to the annotations that a `Raw` has, even if it is cropped or has no date:

    >>> own = raw.annotations
    >>> raw.set_annotations(find_events(raw))
    >>> raw.annotations.append(own.onset, own.duration, own.description, own.ch_names)
    """
    if not is_raw(raw):
        raise NeuroprogError(f"find_events takes an MNE Raw, not {type(raw).__name__}")
    import mne

    windows, problems = windows_of(from_raw(raw, Path("the Raw")), 0)
    report(problems)
    events = events_in(cut_into_hours(windows))
    # MNE counts from the measurement's start if it knows that, and else from the first sample.
    origin = raw.info["meas_date"]
    return mne.Annotations(
        [event.start + (raw.first_time if origin else 0) for event in events],
        [event.end - event.start for event in events],
        [event.kind for event in events],
        origin,
    )


def measure(recording: Sampled) -> tuple[list[float], list[Problem]]:
    """Return a recording's features in the order of FEATURE_NAMES, and the warnings about it.

    The whole recording is measured as if it were one hour, whatever its length.
    """
    windows, problems = windows_of(recording, 0)
    encoded = encode_hour(features_encoder(FeatureSettings()), Hour(0, tuple(windows)))
    analysis = analysis_of(encoded, FeatureSettings())
    if cause := signal_cause(encoded):
        result = "may be misread" if analysis.usable else "yields nothing"
        problems.append(Problem(recording.path, f"it {result}: {cause}"))
    return analysis.features.tolist(), problems
