"""Recovering the 10-20 electrodes from a file's channels, whatever its montage.

Each channel is a lead: the difference between two electrodes, or an electrode and a reference. The
leads form a graph. Within each connected part of it, least squares gives every electrode against
one reference. `find_montage` works this out from the names, and `Montage.derive` applies it.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from neuroprog.data.electrodes import ELECTRODES, KEPT_ELECTRODES, OWN_REFERENCE, read_names
from neuroprog.data.voltage import IMPEDANCE
from neuroprog.dsp.bipolar import LONGITUDINAL, Lead, nearest_leads
from neuroprog.dsp.events import cover, sliding
from neuroprog.runtime.arrays import Floats, Mask
from neuroprog.runtime.messages import listed

STUCK_S = 1  # a channel that stays on one value for so long is dead

# Redundant channels disagree if their misfit exceeds both of these, as rounding does not.
MISFIT_UV = 1.5
MISFIT_SHARE = 0.1  # of the typical channel's deviation

Leads = dict[int, Lead]  # by column
Excerpts = Callable[[Sequence[int]], Iterable[Floats]]  # columns -> (columns, samples) arrays


class NoEegError(ValueError):
    """The error for a file that does not even claim to hold scalp EEG."""


class Part(NamedTuple):
    """A set of electrodes that leads connect, so that they can share one reference."""

    electrodes: tuple[str, ...]
    reference: str | None  # what they are measured against; None means their average


@dataclass(frozen=True)
class Wiring:
    """The leads that a file's channels hold, and the electrodes to be computed from them."""

    leads: tuple[Lead, ...]  # one for each channel
    parts: tuple[Part, ...]

    @property
    def has_loops(self) -> bool:
        """Whether some leads are redundant, so that they can be checked against the others."""
        return len(self.leads) > sum(len(group) - 1 for group in connected(self.leads))

    def electrodes(self, channels: Floats, rate: float) -> Floats:
        """Return (electrodes, samples), in the order of `parts`, from (channels, samples).

        A channel is left out while it is invalid or stuck, because it would look alive once mixed
        with others. An electrode is NaN for as long as that cuts it off from the rest of its part.
        """
        usable = np.isfinite(channels) & ~_stuck(channels, rate)
        if usable.all():
            return _weights(self, (True,) * len(self.leads)) @ channels
        changes = np.flatnonzero((usable[:, 1:] != usable[:, :-1]).any(axis=0)) + 1
        pieces = zip(np.split(channels, changes, axis=1), usable.T[[0, *changes]], strict=True)
        return np.hstack(
            [
                _weights(self, tuple(kept.tolist())) @ np.where(kept[:, None], piece, 0)
                for piece, kept in pieces
            ]
        )

    def misfit(self, channels: Floats) -> Floats:
        """Return the standard deviation in µV of each channel from what the others imply.

        `channels` is (channels, samples). A channel that lies on no loop gets 0.
        """
        incidence = _incidence(self.leads)[1]
        residual = np.eye(len(self.leads)) - incidence @ np.linalg.pinv(incidence)
        share = np.where(residual.diagonal() > 1e-9, residual.diagonal(), np.inf)
        valid = channels[:, np.isfinite(channels).all(axis=0)]
        return (residual @ valid).std(axis=1) / share if valid.size else np.zeros(len(share))


@dataclass(frozen=True)
class Montage:
    """The electrodes that a file gives, and how to get them from its channels."""

    electrodes: tuple[str, ...]
    columns: tuple[int, ...]  # the channels that they come from
    wiring: Wiring | None  # None if each channel is its electrode as it stands
    causes: tuple[str, ...]  # what is left out or in doubt

    def derive(self, channels: Floats, rate: float) -> Floats:
        """Return (electrodes, samples) from the (columns, samples) of the channels in `columns`."""
        return self.wiring.electrodes(channels, rate) if self.wiring else channels


def find_montage(
    names: Sequence[str], flaws: Sequence[str | None], excerpts: Excerpts | None = None
) -> Montage:
    """Return the montage of a file with these channel names. Raise ValueError if it has no EEG.

    `flaws` gives, for each channel, why it is unusable, or None. `excerpts` reads samples of the
    given columns. It is called only for what the names cannot settle: which of two duplicates to
    use, whether a lead needed to derive electrodes is flat, and whether redundant leads agree.
    """
    leads, montage = _by_name(tuple(names), tuple(flaws))
    if excerpts is None:
        return montage
    flaws = list(flaws)
    if montage.wiring is None:
        for copies in _repeated(leads, montage):
            _judge_copies(copies, excerpts, flaws)
    elif len(flat := flat_columns(montage.columns, excerpts)) < len(montage.columns):
        for column in flat:
            flaws[column] = "no signal"
    montage = _by_name(tuple(names), tuple(flaws))[1]
    if montage.wiring and montage.wiring.has_loops:
        causes = _open_loops(
            montage.wiring, [names[c] for c in montage.columns], excerpts(montage.columns)
        )
        return replace(montage, causes=montage.causes + causes)
    return montage


def flat_columns(columns: Sequence[int], excerpts: Excerpts) -> list[int]:
    """Return the columns that vary in none of the excerpts. Reading stops once all have varied."""
    flat = np.ones(len(columns), bool)
    for block in excerpts(columns):
        flat &= ~(np.fmax.reduce(block, axis=1) > np.fmin.reduce(block, axis=1))
        if not flat.any():
            break
    return [column for column, still in zip(columns, flat, strict=True) if still]


@lru_cache(maxsize=256)  # a cohort's thousands of headers have a few lists of names
def _by_name(names: tuple[str, ...], flaws: tuple[str | None, ...]) -> tuple[Leads, Montage]:
    """Return the usable leads by column, and the montage that the names alone suggest."""
    named, contacts = read_names(names)
    leads = {column: lead for column, lead in named.items() if not flaws[column]}
    left_out: dict[str, list[str]] = {}
    for column, lead in named.items():
        if (flaw := flaws[column]) and _matters(lead):
            left_out.setdefault(flaw, []).append(names[column])
    if contacts:
        left_out["numbered pins or grid contacts are no 10-20 electrodes"] = contacts
    causes = [f"{cause}: leaving out {listed(found)}" for cause, found in left_out.items()]
    groups = [group for group in connected(leads.values()) if group.intersection(KEPT_ELECTRODES)]
    if not groups and list(left_out) == [IMPEDANCE]:
        raise NoEegError("holds the electrodes' impedances, and no EEG")
    if not groups:
        raise ValueError("; ".join(causes)) if causes else NoEegError(_why_no_electrode(names))
    kept = _without_crossings(groups)
    if len(groups) > 1:
        causes.append(_why_apart(groups, kept))

    parts = []
    used: Leads = {}
    for group, electrodes in kept:
        in_group = {column: lead for column, lead in leads.items() if lead[0] in group}
        part, needed = _part(electrodes, in_group)
        parts.append(part)
        used |= needed
    used = dict(sorted(used.items()))
    references = {(name, part.reference) for part in parts for name in part.electrodes}
    if set(used.values()) == references:
        first = {lead[0]: column for column, lead in reversed(used.items())}
        order = sorted(first, key=first.__getitem__)
        return leads, Montage(tuple(order), tuple(map(first.__getitem__, order)), None, (*causes,))
    every = tuple(name for part in parts for name in part.electrodes)
    return leads, Montage(every, tuple(used), Wiring((*used.values(),), (*parts,)), (*causes,))


def _matters(lead: Lead) -> bool:
    """Whether losing this lead deserves a message: it has a kept electrode, or joins the ears."""
    ends = set(lead)
    return not ends.isdisjoint(KEPT_ELECTRODES) or ends in ({"A1", "A2"}, {"M1", "M2"})


def _without_crossings(groups: list[set[str]]) -> list[tuple[set[str], list[str]]]:
    """Return the connected groups that are worth keeping, each with its electrodes to keep.

    Groups share no reference, so the difference of electrodes from two of them would be wrong.
    Electrodes are dropped until no longitudinal bipolar lead spans two groups.
    """
    home = {
        name: at for at, group in enumerate(groups) for name in KEPT_ELECTRODES if name in group
    }
    while True:
        present = [lead for lead in LONGITUDINAL if set(lead) <= home.keys()]
        inner = [lead for lead in present if home[lead[0]] == home[lead[1]]]
        useful = {home[lead[0]] for lead in inner}
        if not useful and all(home[a] == home[b] for a, b in nearest_leads(list(home))):
            useful = {home[a] for a, _ in nearest_leads(list(home))}
        if not useful:  # the nearest neighbours will be subtracted, so only one group can stay
            sizes = Counter(home[name] for name in KEPT_ELECTRODES if name in home)
            useful = {sizes.most_common(1)[0][0]}
        home = {name: at for name, at in home.items() if at in useful}
        crossing = [lead for lead in present if lead not in inner and set(lead) <= home.keys()]
        if not crossing:
            break
        spoils, serves = (
            Counter(name for lead in leads for name in lead) for leads in (crossing, inner)
        )
        del home[max(spoils, key=lambda name: (-serves[name], spoils[name]))]
    kept = [(groups[at], [name for name in home if home[name] == at]) for at in useful]
    return sorted(kept, key=lambda pair: KEPT_ELECTRODES.index(pair[1][0]))


def _why_apart(groups: list[set[str]], kept: list[tuple[set[str], list[str]]]) -> str:
    """Return the message for a file whose electrodes have no common reference."""
    staying = {name for _, electrodes in kept for name in electrodes}
    lost = [
        name for name in KEPT_ELECTRODES if name not in staying and any(name in g for g in groups)
    ]
    cause = f"its electrodes fall into {len(groups)} parts with no common reference"
    if lost:
        cause += f": leaving out {listed(lost, 22)}"
    if len(kept) > 1:
        cause += "; the bipolar leads are right, but a system that reads single electrodes sees"
        cause += " each part against a reference of its own"
    return cause


def _part(electrodes: list[str], leads: Leads) -> tuple[Part, Leads]:
    """Choose the reference of connected electrodes; return their `Part` and the leads it needs.

    The reference is the end, other than the 19, against which most of the electrodes were recorded.
    If it serves fewer than half of them, their average is used instead.
    """
    partners: dict[str, set[str]] = {}
    for lead in leads.values():
        for end, other in (lead, lead[::-1]):
            # None of the 19 may be the reference: it would be all zeros, and pass for dead.
            if end not in ELECTRODES and other in electrodes:
                partners.setdefault(end, set()).add(other)
    reference = max(
        sorted(partners), key=lambda end: (len(partners[end]), end == OWN_REFERENCE), default=None
    )
    served = partners[reference] if reference else set()
    if 2 * len(served) < len(electrodes) or (reference in electrodes and len(served) < 3):
        reference, served = None, set()
    if served and served >= set(electrodes).intersection(ELECTRODES):
        electrodes = [name for name in electrodes if name in served]
        leads = {c: lead for c, lead in leads.items() if reference in lead and served & set(lead)}
    electrodes = [name for name in electrodes if name != reference]
    leads = {column: lead for column, lead in leads.items() if not served >= set(lead)}
    needed = {*electrodes, reference}
    while True:
        ends = Counter(end for pair in set(map(frozenset, leads.values())) for end in pair)
        loose = {end for end, count in ends.items() if count == 1 and end not in needed}
        if not loose:
            return Part(tuple(electrodes), reference), leads
        leads = {column: lead for column, lead in leads.items() if not loose.intersection(lead)}


def _repeated(leads: Leads, montage: Montage) -> list[Leads]:
    """Return each set of channels that hold the same lead as one of the montage's channels."""
    same = ({c: lead for c, lead in leads.items() if lead == leads[at]} for at in montage.columns)
    return [copies for copies in same if len(copies) > 1]


def _judge_copies(copies: Leads, excerpts: Excerpts, flaws: list[str | None]) -> None:
    """Mark in `flaws` the duplicates of one channel that must not be used.

    A flat copy gives way to a live one. If live copies differ, all are marked, as nothing tells
    which is the electrode.
    """
    cause = f"duplicate channel {next(iter(copies.values()))[0]}"
    flat = flat_columns(list(copies), excerpts)
    live = {column: lead for column, lead in copies.items() if column not in flat}
    for column in flat if live else []:
        flaws[column] = f"{cause} without signal"
    if len(live) > 1 and _misfits(Wiring(tuple(live.values()), ()), excerpts(list(live))).any():
        for column in live:
            flaws[column] = f"{cause} with different samples"


def _misfits(wiring: Wiring, blocks: Iterable[Floats]) -> Floats:
    """Return each channel's largest misfit over the blocks in µV, or 0 if rounding explains it."""
    worst = np.zeros(len(wiring.leads))
    for block in blocks:
        misfit = wiring.misfit(block)
        typical = np.median(np.nan_to_num(block - block[:, :1]).std(axis=1))
        worst = np.maximum(worst, misfit * (misfit > max(MISFIT_UV, MISFIT_SHARE * typical)))
    return worst


def _open_loops(wiring: Wiring, names: list[str], blocks: Iterable[Floats]) -> tuple[str, ...]:
    """Return one message if leads around a loop do not sum to zero, and none if they all do."""
    misfits = _misfits(wiring, blocks)
    if not misfits.any():
        return ()
    suspects = [name for name, misfit in zip(names, misfits, strict=True) if misfit]
    return (
        f"its leads disagree: the loops through {listed(suspects)} do not close, by up to "
        f"{misfits.max():.2g} µV; using the best fit, but check their names, gains and filters",
    )


def _why_no_electrode(names: Sequence[str]) -> str:
    if not names:
        return "has no EEG, nor any other signal"
    repeated = [name for name, count in Counter(names).items() if count > 1]
    duplicates = f" (duplicate: {listed(repeated)})" if repeated else ""
    return f"has no EEG from a 10-20 electrode, only {listed(names)}{duplicates}"


def connected(leads: Iterable[Lead]) -> list[set[str]]:
    """Return the sets of electrodes and references that the leads join together."""
    groups: list[set[str]] = []
    for lead in leads:
        touched = [group for group in groups if group.intersection(lead)]
        groups = [group for group in groups if group not in touched] + [set(lead).union(*touched)]
    return groups


def _incidence(leads: tuple[Lead, ...]) -> tuple[list[str], Floats]:
    """Return the leads' sorted ends, and the (leads, ends) matrix of +1 and -1 that forms them."""
    ends = sorted({end for lead in leads for end in lead})
    rows = [[(end == first) - (end == second) for end in ends] for first, second in leads]
    return ends, np.array(rows, float).reshape(len(leads), len(ends))


@lru_cache(maxsize=256)
def _weights(wiring: Wiring, usable: tuple[bool, ...]) -> Floats:
    """Return the (electrodes, channels) matrix that fits the electrodes to the usable channels.

    The fit is by least squares. If a part falls apart, its largest piece is kept and the other rows
    are NaN. A piece that has lost its reference is given against its own average.
    """
    ends, incidence = _incidence(wiring.leads)
    fit = np.linalg.pinv(incidence * np.array(usable)[:, None], rcond=1e-9)
    rows = dict(zip(ends, fit, strict=True))
    groups = connected(compress(wiring.leads, usable))
    weights = []
    for electrodes, reference in wiring.parts:
        options = ([name for name in electrodes if name in group] for group in groups)
        reached = max(options, key=lambda names: (len(names), names), default=[])
        anchored = any(group >= {reference, *reached} for group in groups)
        zero = [rows[name] for name in ([reference] if reference and anchored else reached)]
        weights += [
            rows[name] - np.mean(zero, axis=0) if name in reached else np.full(len(usable), np.nan)
            for name in electrodes
        ]
    return np.array(weights).round(12)  # so that an unrelated channel has a weight of exactly 0


def _stuck(channels: Floats, rate: float) -> Mask:
    """Return a (channels, samples) mask of where a channel keeps one value for `STUCK_S` or more.

    Times at which most channels do so are not marked: that is padding, or a suppression that was
    stored in coarse steps.
    """
    width = round(STUCK_S * rate)
    stuck = np.zeros(channels.shape, bool)
    if channels.shape[1] > width:
        starts = sliding(np.logical_and, channels[:, 1:] == channels[:, :-1], width)
        if starts.any():
            stuck = cover(starts, width + 1)
            stuck &= stuck.mean(axis=0) <= 0.5
    return stuck
