"""Importing a hospital's own EEG files as patients in the PhysioNet Challenge's layout.

edf_import.py      `import_edf`, which adds files to one patient
cohort_import.py   `import_cohort`, which imports every row of a study sheet
sheet.py           reads that sheet, with tables.py, sheet_columns.py, sheet_values.py and times.py
formats.py         finds the files and picks their reader: edf.py, persyst.py or vendors.py
edf_header.py      reads the header of an EDF or BDF file
bids.py            applies the BIDS tables beside a recording
recording.py       what every reader returns; sampled.py has the kind with one rate
plan.py            places the recordings in time from ROSC, and cuts them at each full hour
records.py         writes those pieces as WFDB records
patient_update.py  adds the clinical values to the patient file
"""
