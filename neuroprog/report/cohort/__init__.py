"""The cohort page, on how well recipes did. page.py puts its sections in order."""
