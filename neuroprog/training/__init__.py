"""Fitting a network, boosted trees or a regression to examples.

Start at loop.py for a network, whose losses are in losses.py. The route from a data folder to a
saved model is in `neuroprog.pipeline`.
"""
