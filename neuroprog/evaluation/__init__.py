"""Scores, horizons and cross-validation."""
