"""The clinical EEG features as a step of a scikit-learn pipeline.

This is a module of its own because scikit-learn is slow to import.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin

from neuroprog.importers.sampled import Sampled, as_numbers, checked_layout, from_array, from_epochs
from neuroprog.interop.measure import measure
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import listed, warn
from neuroprog.runtime.threads import map_in_threads


class FeatureExtractor(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn MNE's `Epochs`, or (epochs, channels, samples) in µV, into (epochs, features).

    It learns nothing. An epoch must last 10 s or more. What cannot be measured is NaN, such as the
    heart's features without an ECG, so follow it with an imputer.

    Parameters
    ----------
    rate : float, optional
        The sampling rate in Hz. `Epochs` bring their own, and their channels. So each in a list of
        `Epochs` may have others.
    channels : sequence of str, optional
        A name for each channel, such as "Fp1", "EEG C3-A2" or "F7-T3".

    Examples
    --------
    >>> imputer = SimpleImputer(keep_empty_features=True)
    >>> pipeline = make_pipeline(FeatureExtractor(), imputer, HistGradientBoostingClassifier())
    >>> pipeline.fit(epochs, outcomes)
    """

    def __init__(self, rate: float | None = None, channels: Sequence[str] | None = None) -> None:
        self.rate = rate
        self.channels = channels

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the shape of `X` and return the extractor. Nothing is learned."""
        self.n_features_in_ = next((len(each.names) for each in self._recordings(X)), 0)
        return self

    def transform(self, X: Any) -> Floats:
        """Return (epochs, features): each epoch's features, as `measure_eeg` gives them."""
        rows = []
        affected: dict[str, list[int]] = {}
        for index, (values, problems) in enumerate(map_in_threads(measure, self._recordings(X))):
            rows.append(values)
            for problem in problems:
                affected.setdefault(problem.cause, []).append(index)
        for cause, indices in affected.items():
            warn(f"epoch {listed(indices)}: {cause}")
        return np.reshape(rows, (len(rows), len(FEATURE_NAMES)))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the features' names, as in docs/features.md, in the order of the columns."""
        return np.array(FEATURE_NAMES, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def _recordings(self, given: Any) -> Iterator[Sampled]:
        """Yield each epoch as a recording. Of a list, each `Epochs` is read by its own `info`."""
        parts = given if isinstance(given, list | tuple) and given else [given]
        if all(hasattr(part, "events") and hasattr(part, "info") for part in parts):
            for part in parts:
                self._require_as_given(part)
                yield from from_epochs(part, Path("X"))
            return
        epochs, (rate, names) = as_numbers(given), checked_layout(self.rate, self.channels)
        if epochs.ndim != 3 or epochs.shape[1] != len(names):
            wanted = f"(epochs, {len(names)} channels, samples)"
            raise NeuroprogError(f"X has the shape {epochs.shape}, but must be {wanted}")
        for epoch in epochs:
            yield from_array(epoch, rate, names, Path("X"))

    def _require_as_given(self, epochs: Any) -> None:
        if self.rate not in {None, rate := float(epochs.info["sfreq"])}:
            raise NeuroprogError(f"rate={self.rate}, but the Epochs have {rate:g} Hz")
        if self.channels is not None and list(self.channels) != epochs.ch_names:
            raise NeuroprogError("channels= differs from the Epochs' own; rename those, or omit it")
