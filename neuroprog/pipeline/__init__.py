"""The training of a whole model, from a folder of patients to a model folder.

Start at train.py, which reads, encodes, fits and saves. `learn` in fit.py shows the steps of the
fitting. The loop that trains one network, and the fitting of trees, are in `neuroprog.training`.
"""
