"""The cautions: what has happened to a record, so that no verdict may rest on it.

A caution is a clause without its subject. An import stores it in the record's header, and it is
known again by its first words, so those must not change.
"""

FILTERED = "has been through"
COARSE = "is stored in steps of"
UNTIMED = "lies after a break of unknown length, so it may be placed too early"

HIGHEST_HIGH_PASS_HZ, LOWEST_LOW_PASS_HZ = 1.6, 30  # as wards use them; tighter filters mislead
LARGEST_STEP_UV = 4  # larger steps lift a suppression past 10 µV, or turn its drift into spikes


def of_filters(high_pass: float, low_pass: float, rate: float) -> str | None:
    """Return the caution if filters with these cutoffs in Hz cut into the band that is measured."""
    filters = [f"a {high_pass:.3g} Hz high-pass"] if high_pass > HIGHEST_HIGH_PASS_HZ else []
    if low_pass < min(LOWEST_LOW_PASS_HZ, 0.4 * rate):
        filters.append(f"a {low_pass:.3g} Hz low-pass")
    if not filters:
        return None
    return (
        f"{FILTERED} {' and '.join(filters)} filter, so the EEG may look smaller than it is, or "
        "even suppressed; export it again without that"
    )


def of_steps(step_uv: float) -> str | None:
    """Return the caution if a digital step is too coarse for the limit of suppression."""
    if not round(step_uv, 2) > LARGEST_STEP_UV:
        return None
    return (
        f"{COARSE} {step_uv:.2g} µV, too coarse to tell suppression from activity; check its unit, "
        "or export it again with a narrower range"
    )


def joined(*cautions: str | None) -> str | None:
    return "; and ".join(filter(None, cautions)) or None
