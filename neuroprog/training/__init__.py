"""Fitting a network, boosted trees or a regression to examples.

loop.py           the training loop of every network, and its learning-rate schedule
stepper.py        one optimiser step
losses.py         the loss functions
batches.py        loading and augmenting batches
checkpoint.py     resuming a training that was killed
device.py         the CPU or GPU, and the precision
settings.py       the `[training]` table of a recipe
run.py            the seed and deadline that a fit is given
trees.py          XGBoost
regressions.py    the other learners of `qeeg` and `blocks`
linear.py         the logistic regression beneath those

The route from a data folder to a saved model is in neuroprog/pipeline.
"""
