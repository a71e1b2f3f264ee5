"""Xia et al. 2023: hourly spectrograms, a 3-D ResNet and a vote. This is the default system.

P. Xia, D. Zhao, Y. Yao et al., "Predicting Neurological Outcomes for Cardiac Arrest Patients from
Longitudinal EEG Based on Short-Time Fourier Transform and 3-D Deep Residual Network", Computing in
Cardiology 2023.

Step of the paper                          Here
2.1 15 s from every 10 minutes             inputs.py: joined_excerpts
2.1 STFT and z-score                       inputs.py: encode, with dsp/spectrograms.py
2.1 Stacking the 72 hours                  backbone.py: Stft3d.volume
2.2 The 3-D ResNet                         network.py: ResNet3d
2.3 Focal and recall loss                  training/losses.py: outcome_loss
2.4 Training                               training/loop.py: train_network
2.5 Five groups and their mean             backbone.py: Stft3d.predict, _vote
2.5 Three of five votes make Poor          prognosis/decision.py: has_majority
Its numbers                                models/stft3d.toml

Our departures, which models/stft3d_paper.toml turns off:

encoding.log             The spectrogram is the log magnitude, not the plain one.
encoding.band_only       Bins above the pass band are zeroed, as they would swamp the z-score.
volume.fill_gaps         An absent hour between two recorded ones repeats the nearer of them.
volume.hold_last         The last recorded hour is repeated to the end, which hides when it was.
volume.match_ends        Training courses are shortened until their ends do not tell the outcome.
network.hour_cosines     The network is told the hour, which a convolution cannot tell.
validation.folds         Five networks are trained, one for each fold, and network k judges group k.
decision.rule            A vote is for Poor only above a threshold that limits the false Poor.

Our departures in both recipes:

- Training courses are cut at a random horizon and thinned (`volume.random_cuts`).
- The recall loss uses probabilities, as the paper's counts have no gradient
  (`training.recall_weight`).
- Early stopping watches the validation log loss, not the Challenge score (`training.patience`).
- A second head predicts the CPC from detached features, and the probability is calibrated.

The paper leaves open the STFT's sizes (`encoding.fft_size`, `encoding.hop`), the widths and dropout
(`network.widths`, `network.dropout`) and when the learning rate halves (`training.halve_after`). It
does not say where the groups lie either: ours start 15 s apart, and training draws one at random.
"""
