"""The limits past which a file is refused, before anything large is allocated for it."""

MAX_TEXT_BYTES = 1_000_000  # real headers have under 2 kB
MAX_CHANNELS = 512
MIN_RATE_HZ = 32
MAX_RATE_HZ = 20_000
MAX_RECORD_HOURS = 168
MAX_START_HOURS = 10_000
MAX_RECORDS_PER_PATIENT = 20_000
MAX_LOADED_BYTES = 1 << 30  # of a MATLAB file of version 5 to 7, which is read whole

MAX_SHEET_BYTES = 20_000_000
MAX_UNPACKED_SHEET_BYTES = 100_000_000  # an .xlsx is a zip archive
MAX_SHEET_ROWS = 20_000
MAX_SHEET_COLUMNS = 2_000

MAX_OBSERVATION_ROWS = 500_000
MAX_OBSERVED_CHARACTERS = 200  # of a name, and of a value in words
