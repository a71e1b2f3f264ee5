"""Importing a hospital's own EEG files as patients in the PhysioNet Challenge's layout.

Start at edf_import.py for one patient, or at cohort_import.py for a study sheet. formats.py picks
each file's reader, plan.py places the recordings in time, and records.py writes them.
"""
