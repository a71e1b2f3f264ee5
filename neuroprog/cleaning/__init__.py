"""The steps that turn a window of a record into a clean bipolar trace.

`clean.clean_hour` is the way in. A defect makes a second unreadable, so that second is rejected. An
artefact imitates the brain in signal that is otherwise sound, and is subtracted or left out.
screening.py judges whether a backbone has read EEG at all.
"""
