"""Sizes past which a file is refused before anything large is allocated."""

MAX_TEXT_BYTES = 1_000_000  # real headers have under 2 kB
MAX_CHANNELS = 512
MIN_RATE_HZ = 32
MAX_RATE_HZ = 20_000
MAX_RECORD_HOURS = 168
MAX_START_HOURS = 10_000
MAX_RECORDS_PER_PATIENT = 20_000
