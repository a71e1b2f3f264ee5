"""The clinical EEG features as a step of a scikit-learn pipeline.

This is a module of its own because scikit-learn is slow to import.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin

from neuroprog.importers.sampled import as_numbers, channels_of, checked_layout, from_array
from neuroprog.interop.measure import measure
from neuroprog.qeeg.catalogue import FEATURE_NAMES
from neuroprog.runtime.arrays import Floats
from neuroprog.runtime.errors import NeuroprogError
from neuroprog.runtime.messages import Problem, listed, warn
from neuroprog.runtime.threads import map_in_threads


class FeatureExtractor(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn MNE's `Epochs`, or (epochs, channels, samples) in µV, into (epochs, features).

    It learns nothing. An epoch must last 10 s or more. What cannot be measured is NaN, such as the
    heart's features without an ECG, so follow it with an imputer.

    Parameters
    ----------
    rate : float, optional
        The sampling rate in Hz. `Epochs` bring their own, and their channels.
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
        self.n_features_in_ = self._epochs(X)[0].shape[1]
        return self

    def transform(self, X: Any) -> Floats:
        """Return (epochs, features): each epoch's features, as `measure_eeg` gives them."""
        epochs, rate, channels = self._epochs(X)

        def features(epoch: Floats) -> tuple[list[float], list[Problem]]:
            return measure(from_array(epoch, rate, channels, Path("X")))

        table = np.empty((len(epochs), len(FEATURE_NAMES)))
        affected: dict[str, list[int]] = {}
        for index, (values, problems) in enumerate(map_in_threads(features, epochs)):
            table[index] = values
            for problem in problems:
                affected.setdefault(problem.cause, []).append(index)
        for cause, indices in affected.items():
            warn(f"epoch {listed(indices)}: {cause}")
        return table

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the features' names, as in docs/features.md, in the order of the columns."""
        return np.array(FEATURE_NAMES, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def _epochs(self, given: Any) -> tuple[Floats, float, Sequence[str]]:
        """Return the input as (epochs, channels, samples) in µV, with its rate and channels."""
        # scikit-learn's splits hand on a list of single epochs.
        parts = given if isinstance(given, list | tuple) and given else [given]
        if all(hasattr(part, "events") and hasattr(part, "info") for part in parts):
            return self._from_mne(parts)
        epochs, (rate, names) = as_numbers(given), checked_layout(self.rate, self.channels)
        if epochs.ndim != 3 or epochs.shape[1] != len(names):
            wanted = f"(epochs, {len(names)} channels, samples)"
            raise NeuroprogError(f"X has the shape {epochs.shape}, but must be {wanted}")
        return epochs, rate, names

    def _from_mne(self, parts: Sequence[Any]) -> tuple[Floats, float, Sequence[str]]:
        """Return the µV, rate and channels of `Epochs`, without those that are bad or no EEG."""
        first, rate = parts[0], float(parts[0].info["sfreq"])
        if self.rate not in {None, rate}:
            raise NeuroprogError(f"rate={self.rate}, but the Epochs have {rate:g} Hz")
        names, flaws = channels_of(first)
        if self.channels is not None and list(self.channels) != first.ch_names:
            raise NeuroprogError("channels= differs from the Epochs' own; rename those, or omit it")
        kept = [column for column, flaw in enumerate(flaws) if not flaw]
        volts = np.concatenate([part.get_data(kept, verbose="error") for part in parts])
        return 1e6 * volts, rate, [names[column] for column in kept]
