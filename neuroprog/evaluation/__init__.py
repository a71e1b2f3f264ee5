"""The scoring of predictions against the patients' outcomes.

Start at evaluate.py or crossvalidation.py. scores.py defines each score, and summary.py adds the
intervals.
"""
