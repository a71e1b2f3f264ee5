"""Synthetic patients for demos and tests. A score on them says nothing about prognosis."""
