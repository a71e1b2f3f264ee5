"""Named clinical EEG features, one file a family. `hour.analyse_hour` is the way in."""
