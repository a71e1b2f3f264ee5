"""The step from recorded EEG to the arrays that a backbone learns from, one hour at a time.

Each backbone defines its own `encode`. `encode_hours` in hours.py runs it in parallel and caches
the result, and a damaged record costs only that record.
"""
