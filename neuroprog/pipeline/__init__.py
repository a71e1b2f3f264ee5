"""The training of a whole model, from a folder of patients to a model folder.

train.py            `train` and `calibrate`: read, encode, fit and save; start here
fit.py              `learn`: the fallback, the members and the blend
committee.py        a member's backbones: one for each fold, resumed or on Dask
scores.py           their scores for the held-out patients
adapt.py            `adapt`: the calibration or fine-tuning of a trained model
learned.py          what was learned, and the limits that make it a model
splits.py           folds and held-out patients
verdict_limits.py   the limits for the verdicts poor and good
answers.py          the held-out patients' verdicts and scores
budget.py           the time limit, counted across resumed runs
curves.py           the learning curves
dataset.py          `CohortDataset`, for a training loop of one's own

The loop that trains one network, and the fitting of trees, are in `neuroprog.training`.
"""
