"""What the networks' inputs share: settings for reading the signal, and an encoding by record."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from neuroprog.cleaning.reading import read_filtered
from neuroprog.data.electrodes import canonical_name
from neuroprog.data.hours import Window
from neuroprog.dsp.filters import Band
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.settings import Flag, Positive, Settings


def _electrode(spelling: Any) -> str:
    name = canonical_name(spelling) if isinstance(spelling, str) else None
    if name is None:
        raise ValueError("should be an electrode of the 10-20 system")
    return name


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("should name no electrode twice")
    return names


Electrode = Annotated[str, BeforeValidator(_electrode)]
Electrodes = Annotated[tuple[Electrode, ...], Field(min_length=1), AfterValidator(_distinct)]
ElectrodePair = Annotated[tuple[Electrode, Electrode], AfterValidator(_distinct)]
Rate = Annotated[int, Field(ge=16, le=2048)]
Passband = tuple[Annotated[float, Field(ge=0.01)], Positive]  # Hz
Seconds = Annotated[float, Field(ge=2, le=3600)]


@dataclass(frozen=True)
class SignalSettings(Settings):
    """The sampling rate in Hz at which a network reads the signal, and whether it is cleaned."""

    rate: Rate
    remove_artefacts: Flag = field(default=False, kw_only=True)  # none of the papers does

    def read(
        self, part: Window, electrodes: Sequence[str], band: Band | None, whole: Window
    ) -> Floats:
        """Return `part` as (electrodes, samples) in µV, resampled and filtered to `band`.

        The filter's margins come from the `whole` window, in which `part` lies. The row of an
        absent or dead electrode is NaN.
        """
        if self.remove_artefacts:
            # Imported here, as it would double the time that a worker takes to start.
            from neuroprog.cleaning.clean import read_cleaned

            return read_cleaned(part, electrodes, self.rate, band, whole)
        return read_filtered(part, electrodes, self.rate, band, whole if band else None)


@dataclass(frozen=True)
class BandSettings(SignalSettings):
    band: Passband

    def __post_init__(self) -> None:
        if self.band[0] >= min(self.band[1], self.rate / 2):
            raise ValueError("band must begin below its end and below half the rate")


def encode_recordings(found: Iterable[tuple[float, dict[str, Floats]]]) -> dict[str, Floats] | None:
    """Return an hour's encoding from each record's length in seconds and its arrays by name.

    The lengths go into `seconds`, and each array's name gets its record's position, as in
    `segments0`. Records without segments are left out, and None is returned if none remains.
    """
    usable = [(seconds, arrays) for seconds, arrays in found if len(arrays["segments"])]
    encoding: dict[str, Floats] = {"seconds": np.array([seconds for seconds, _ in usable])}
    for position, (_, arrays) in enumerate(usable):
        encoding |= {f"{name}{position}": values for name, values in arrays.items()}
    return encoding if usable else None
