"""The quantitative EEG features of a patient-hour, in clinical terms.

Start at `analyse_hour` in hour.py. patterns.py runs the detectors in order, and reading.py puts
their findings into words. docs/features.md defines every feature.

"ACNS 2021" is the American Clinical Neurophysiology Society's critical care EEG terminology (Hirsch
et al. 2021, doi:10.1097/WNP.0000000000000806). The terms are theirs; the numbers that make them
computable are ours.
"""
