"""The steps that turn a window of a record into a clean bipolar trace.

`clean.clean_hour` is the way in. A defect makes a second unreadable, so that second is rejected. An
artefact imitates the brain in signal that is otherwise sound, and is subtracted or left out.

Step                                      Module
Read and filter the samples               reading.py, inspection.py
Choose the leads                          scalp.py
Find the defects of each second           defects.py
Find the heartbeats                       heartbeats.py
Find the artefacts                        artefacts.py, with cardiac.py, contacts.py, ventilator.py
Doubt a voltage that may be a wrong gain  gain.py
Put the clean trace together              clean.py, trace.py
Judge whether a backbone has read EEG     screening.py
"""
