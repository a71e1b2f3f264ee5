"""The ventilator artefact: the same waves at every breath, as the tubes shake the wires.

Bursts can be regular and identical too. What tells the artefact from them is its roughness:
neighbouring electrodes disagree, whereas the brain's fields are smooth. The eigenvectors of the
scalp's graph Laplacian order the maps of voltage from smooth to rough. The rougher half are called
the fine maps here, and a signal's part in them is its detail.
"""

import numpy as np
from scipy import ndimage, signal

from neuroprog.cleaning.scalp import Scalp
from neuroprog.cleaning.trace import COARSE_STEP, RATE
from neuroprog.dsp.events import TINY, around, autocorrelation, block_sums, likeness, widen
from neuroprog.dsp.ranks import median, quantile
from neuroprog.runtime.arrays import Floats, Integers, Mask

STEP = 8  # samples in a step of the roughness's time course
STEPS_A_SECOND = RATE // STEP
PERIODS_S = (1.5, 12.0)  # 40 to 5 breaths a minute
MIN_REGULARITY = 0.2  # the autocorrelation at a lag of one breath
CLOCK_TOLERANCE_S = 0.3  # how far an interval may be from the period, before breaths are aligned
MIN_BREATHS = 5
MIN_ON_TIME = 0.35  # of the breaths that the period promises must be found; bursts hide some
REACH = round(0.7 * RATE)  # samples on either side of a breath
MAX_JITTER = 0.02  # the intervals' median deviation, over the period, once breaths are aligned
MAX_SHIFT = round(0.3 * RATE)  # samples by which aligning may move a breath
SMOOTHING_S = 0.2
# The largest share of the brain's energy in the fine maps; unrelated electrodes have half of theirs
# there.
BRAIN_DETAIL = 0.15
MIN_ROUGHNESS = 0.6  # of the artefact's fields; the brain has about 0.3, unrelated electrodes 1
MAX_BRAIN_ROUGHNESS = 0.45
MAX_SOURCES = 3  # one shaking tube has no more degrees of freedom
EXPLAINED_SHARE = 0.85  # of the average breath's energy must come from those sources
MIN_SOURCE_SHARE = 0.02
MIN_LIKENESS = 0.7  # the median cosine between a breath and the median breath
MIN_LENGTH_S = 0.25  # the time that holds 90 % of a breath's energy; less may be a discharge
MIN_SIZE_UV = 4  # peak to peak, of the average breath at its largest electrode


def ventilator_artefact(scalp: Scalp) -> Floats | None:
    """Return the (electrodes, samples) of ventilator artefact in µV, or None if there is none.

    It takes eight live electrodes.

    1. Follow over time the share of the energy that is too rough to come from the brain.
    2. Find a period of 1.5 to 12 s in that course, and at least five peaks that keep it.
    3. Align those breaths, and average the electrodes around them.
    4. Require that at most three sources with rough fields explain the average, and that the
       breaths are mechanical: punctual to 2 %, alike, and with pauses between them.
    5. Return what those sources contribute to the whole signal.
    """
    if not scalp.shows_fields or not scalp.neighbours.any():
        return None
    laplacian = _laplacian(scalp)
    roughnesses, maps = np.linalg.eigh(laplacian)
    fine = maps[:, roughnesses >= median(roughnesses[roughnesses > 1e-3])].T
    projection = _discharge_projection(scalp.coarse, fine, laplacian)
    course, fine = _rough_share(projection @ scalp.coarse, fine), fine @ projection
    for period in _periods(course):
        breaths = _on_time(course, period)
        if len(breaths) < max(MIN_BREATHS, MIN_ON_TIME * len(course) / period):
            continue
        details = fine @ scalp.signals
        breaths = _aligned(details, breaths)
        shape, _ = scalp.average(breaths, REACH, REACH)
        if (found := _sources(shape, projection)) is None:
            continue
        fields = np.linalg.qr(found)[0]
        rough = np.vdot(found, laplacian @ found) >= MIN_ROUGHNESS * np.vdot(found, found)
        if rough and _is_mechanical(details, fine @ fields, breaths):
            during = np.zeros(scalp.signals.shape[-1], bool)
            during[breaths] = True
            return scalp.contribution(fields, widen(during, REACH, REACH))
    return None


def _laplacian(scalp: Scalp) -> Floats:
    """Return the (electrodes, electrodes) graph Laplacian, over the mean number of neighbours.

    Its quadratic form sums the squared differences between neighbours: a map's roughness.
    """
    counts = scalp.neighbours.sum(axis=-1)
    laplacian: Floats = (np.diag(counts) - scalp.neighbours) / counts[scalp.live].mean()
    return laplacian.astype(np.float32)


def _discharge_projection(coarse: Floats, fine: Floats, laplacian: Floats) -> Floats:
    """Return the (electrodes, electrodes) projection that removes the brain's strongest field.

    The edges of a large discharge's field show in the fine maps too. If the strongest field is too
    rough to be the brain's, nothing is removed.
    """
    detail, total = (np.einsum("es,es->s", part, part) for part in (fine @ coarse, coarse))
    smooth = coarse * (detail < BRAIN_DETAIL * total)
    field = np.linalg.eigh((smooth @ smooth.T).astype(float))[1][:, -1]
    of_the_brain = field @ laplacian @ field < MAX_BRAIN_ROUGHNESS
    projection: Floats = np.eye(len(field)) - of_the_brain * np.outer(field, field)
    return projection.astype(np.float32)


def _rough_share(coarse: Floats, fine: Floats) -> Floats:
    """Return, for each step, the share of the energy that is too rough to come from the brain.

    `coarse` is every fourth sample of the electrodes, and `fine` the (maps, electrodes) fine maps.
    As the result is a share, no burst can make it large.
    """
    detail, total = (
        block_sums(np.einsum("es,es->s", part, part).astype(float), STEP // COARSE_STEP)
        for part in (fine @ coarse, coarse)
    )
    excess = np.maximum(detail - BRAIN_DETAIL * total, 0)
    share: Floats = excess / (total + 4 * quantile(total, 0.3) + TINY)
    smooth: Floats = ndimage.gaussian_filter1d(share, SMOOTHING_S * STEPS_A_SECOND)
    return smooth


def _periods(course: Floats) -> Integers:
    """Return up to two likely periods of the course, in steps.

    The shortest comes first, as the multiples of a period repeat too.
    """
    shortest, longest = (round(seconds * STEPS_A_SECOND) for seconds in PERIODS_S)
    regularity = autocorrelation(course, min(longest + 2, len(course) // (MIN_BREATHS - 1)))
    lags: Integers = signal.find_peaks(regularity, MIN_REGULARITY, prominence=MIN_REGULARITY)[0]
    lags = lags[lags >= shortest - 1]
    likely: Mask = regularity[lags] >= 0.7 * regularity[lags].max(initial=0)
    return lags[likely][:2]


def _on_time(course: Floats, period: int) -> Integers:
    """Return the sample indices of the course's peaks that have another peak one period away."""
    peaks = signal.find_peaks(course, distance=0.7 * period)[0]
    if not peaks.size:
        return np.empty(0, int)
    on_time = np.abs(np.diff(peaks) - period) <= CLOCK_TOLERANCE_S * STEPS_A_SECOND
    regular: Integers = peaks[np.append(on_time, False) | np.append(False, on_time)]
    return regular * STEP + STEP // 2


def _is_mechanical(details: Floats, fields: Floats, breaths: Integers) -> bool:
    """Whether the breaths are punctual, alike, longer than spikes, and have pauses between."""
    intervals = np.diff(breaths)
    period = median(intervals)
    courses = fields.T @ details
    shapes = around(courses, breaths, REACH, REACH).swapaxes(0, 1)
    typical = np.median(shapes, axis=0)
    energies = np.sort(np.square(typical).sum(axis=0))[::-1].cumsum()
    pauses = around(courses, breaths + int(period / 2), STEP, STEP)
    return bool(
        median(np.abs(intervals - period)) <= MAX_JITTER * period
        and median(likeness(shapes.reshape(len(breaths), -1), typical.ravel())) >= MIN_LIKENESS
        and np.searchsorted(energies, 0.9 * energies[-1]) >= MIN_LENGTH_S * RATE
        and median(np.square(pauses).mean(axis=(0, 2))) < np.square(typical).mean() / 2
    )


def _aligned(signals: Floats, events: Integers) -> Integers:
    """Return the events' samples, each moved to where it best matches the event of median size."""
    wide = around(signals, events, REACH + MAX_SHIFT, REACH + MAX_SHIFT)
    typical = np.argsort(np.vecdot(wide, wide).sum(axis=0))[len(events) // 2]
    model = wide[:, typical, None, MAX_SHIFT:-MAX_SHIFT]
    fits = signal.fftconvolve(wide, model[..., ::-1], "valid", axes=-1).sum(axis=0)
    moved: Integers = events + fits.argmax(axis=-1) - MAX_SHIFT
    return moved.clip(0, signals.shape[-1] - 1)


def _sources(shape: Floats, projection: Floats) -> Floats | None:
    """Return the (electrodes, sources) fields of the average breath, each scaled by its size.

    The result is None if the breath is small, or if three sources do not explain it. The sources'
    waves are found after `projection` has removed the discharges, some of which remain in any
    average.
    """
    _, sizes, waves = np.linalg.svd(projection @ shape, full_matrices=False)
    shares = (sizes**2 / (sizes @ sizes + TINY))[:MAX_SOURCES]
    if shares.sum() < EXPLAINED_SHARE or np.ptp(shape, axis=-1).max() < MIN_SIZE_UV:
        return None
    return np.asarray(shape @ waves[: np.count_nonzero(shares >= MIN_SOURCE_SHARE)].T)
