"""The HTML pages: review_page.py writes the review, patient.py a prognosis, and cohort/ a cohort.

review.py measures the EEG for the first two, and pages.py fills the Jinja templates.
"""

import neuroprog.runtime.drawing  # noqa: F401  # it must be the first to import matplotlib
