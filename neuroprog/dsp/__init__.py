"""Signal processing: arrays in, arrays out. Time is the last axis and NaN means no signal."""
