"""The name, unit and meaning of every feature, in the order of the feature vector."""

from dataclasses import dataclass

BACKGROUND_CLASSES = (
    "continuous",
    "nearly continuous",
    "discontinuous",
    "burst-suppression",
    "suppressed",
)
BANDS = {"delta": (0.5, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}

# These families describe the hospital rather than the brain: the signal's quality, and whether an
# ECG was recorded at all.
WARD_FAMILIES = ("quality", "heart")

POOR, GOOD = 1, -1


@dataclass(frozen=True)
class Feature:
    """The description of one feature, for tables, reports and a model's monotonic constraints."""

    name: str
    unit: str  # empty for a pure number
    family: str
    meaning: str
    direction: int = 0  # POOR or GOOD if a higher value surely points to that outcome; otherwise 0


def _family(family: str, *rows: tuple[str, str, str] | tuple[str, str, str, int]) -> list[Feature]:
    """Return the features of one family, from rows of (name, unit, meaning[, direction])."""
    return [Feature(row[0], row[1], family, *row[2:]) for row in rows]


def _by_band(name: str, unit: str, meaning: str) -> list[tuple[str, str, str]]:
    """Return a (name, unit, meaning) row for each band, with the band's name in place of `{}`."""
    return [(name.format(band), unit, meaning.format(band)) for band in BANDS]


FEATURES: tuple[Feature, ...] = (
    *_family(
        "quality",
        ("rejected_share", "", "share of the signal rejected"),
        ("invalid_share", "", "share with invalid samples"),
        ("flat_share", "", "share with dead or bridged electrodes"),
        ("clipped_share", "", "share at the amplifier's limit"),
        ("extreme_share", "", "share above 1,000 µV"),
        ("calibration_share", "", "share with the recorder's calibration signal"),
        ("mains_share", "", "share swamped by mains hum"),
        ("muscle_share", "", "share dominated by muscle"),
        ("accepted_channels", "", "leads in use"),
        ("ecg_artefact_share", "", "share of time with ECG artefact"),
        ("pulse_artefact_share", "", "share of time with pulse artefact"),
        ("ventilator_artefact_share", "", "share of time with ventilator artefact"),
        ("electrode_pop_share", "", "share of time with electrode pops"),
    ),
    *_family(
        "continuity",
        ("continuity", "", "share of time outside suppressions", GOOD),
        ("background_class", "", "background, from continuous to suppressed", POOR),
        ("generalised_suppression", "", "share of time with most leads suppressed", POOR),
        ("suppression_s", "s", "length of the suppressions"),
        ("attenuation_share", "", "share of time in attenuations"),
        ("highly_malignant", "", "suppression or burst-suppression", POOR),
    ),
    *_family(
        "bursts",
        ("burst_rate", "/min", "rate of bursts"),
        ("burst_share", "", "share of time in bursts"),
        ("burst_s", "s", "length of the bursts"),
        ("burst_amplitude_ratio", "", "voltage of bursts over that of suppressions", POOR),
        ("burst_similarity", "", "likeness of the bursts", POOR),
        ("identical_burst_share", "", "share of identical bursts", POOR),
    ),
    *_family(
        "discharges",
        ("discharge_rate", "/s", "rate of sharp discharges"),
        ("periodic_discharge_rate", "/s", "rate of periodic discharges", POOR),
        ("discharge_periodicity", "", "regularity of the discharges"),
        ("discharge_synchrony", "", "share of leads that a discharge involves"),
        ("discharge_contrast", "", "sharpness of discharges over that of the background"),
        ("periodic_share", "", "share of time with periodic discharges", POOR),
        ("periodic_hz", "Hz", "frequency of the periodic discharges"),
        ("periodic_lateralised", "", "share of the periodic discharges that are lateralised"),
        ("rhythmic_delta_share", "", "share of time with rhythmic delta"),
        ("rhythmic_delta_hz", "Hz", "frequency of the rhythmic delta"),
    ),
    *_family(
        "amplitude",
        ("rms_uv", "µV", "overall voltage"),
        ("voltage_uv", "µV", "voltage of the background"),
        ("voltage_class", "", "voltage, from normal to suppressed", POOR),
        ("aeeg_lower_uv", "µV", "lower margin of the amplitude-integrated EEG"),
        ("aeeg_upper_uv", "µV", "upper margin of the amplitude-integrated EEG"),
        ("aeeg_margin_ratio", "", "swing between the quiet and the active stretches"),
        ("kurtosis", "", "peakedness of the trace"),
    ),
    *_family(
        "spectrum",
        *_by_band("{}_power", "µV²", "{} power"),
        *_by_band("{}_share", "", "relative {} power"),
        ("alpha_delta_ratio", "", "alpha power over delta power"),
        ("peak_hz", "Hz", "dominant frequency"),
        ("peak_share", "", "rhythmicity at the dominant frequency"),
        ("median_hz", "Hz", "median frequency"),
        ("spectral_edge_hz", "Hz", "spectral edge frequency"),
        ("spectral_entropy", "", "evenness of the spectrum"),
        ("aperiodic_slope", "", "slope of the spectrum"),
    ),
    *_family(
        "complexity",
        ("hjorth_mobility_hz", "Hz", "Hjorth mobility, a mean frequency"),
        ("hjorth_complexity", "", "Hjorth complexity, the departure from a sine wave"),
        ("line_length", "µV/s", "length of the trace in a second"),
        ("permutation_entropy", "", "irregularity of the waveform"),
    ),
    *_family(
        "space",
        ("front_back_gradient", "", "excess of frontal over posterior power"),
        ("alpha_front_back_gradient", "", "excess of frontal over posterior alpha"),
        ("asymmetry", "", "difference between the hemispheres"),
        *_by_band("{}_coherence", "", "{} coherence between leads"),
        *_by_band("{}_log_covariance", "", "{} coupling of the hemispheres"),
    ),
    *_family(
        "heart",
        ("heart_rate", "/min", "heart rate"),
        ("heart_sdnn_ms", "ms", "SD of the intervals between normal heartbeats"),
        ("heart_rmssd_ms", "ms", "RMS change from one such interval to the next"),
    ),
    Feature("seizure_fraction", "", "discharges", "share of time in possible seizures"),
    Feature("periodic_side", "", "discharges", "side of the periodic discharges, left to right"),
    Feature("loose_electrode_share", "", "quality", "share of time with a loose electrode"),
    Feature(
        "gain_doubt_share", "", "quality", "share of time whose low voltage may be a wrong gain"
    ),
    Feature("westhall_class", "", "continuity", "class, from benign to highly malignant", POOR),
    Feature("status_epilepticus", "", "discharges", "possible status epilepticus"),
    Feature("narrow_filter_share", "", "quality", "share of time that was filtered too narrowly"),
    Feature("coarse_step_share", "", "quality", "share of time that is stored in coarse steps"),
)
FEATURE_NAMES = tuple(feature.name for feature in FEATURES)

# Raise this when an existing feature's value changes, so that saved models say they are outdated.
# A feature that is only added needs no new version.
FEATURES_VERSION = 4
