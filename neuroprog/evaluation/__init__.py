"""Scores, horizons, cross-validation and the table of features."""
