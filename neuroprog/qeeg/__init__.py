"""The quantitative EEG features of a patient-hour, in clinical terms.

`hour.analyse_hour` is the way in, and docs/features.md defines every feature.

Subject                                       Module
The features' names, units and meanings       catalogue.py
Measuring windows and pooling them; heart     hour.py
Running the five detectors below in order     patterns.py
Sharp and periodic discharges                 discharges.py
Rhythmic delta                                rhythm.py
Possible seizures                             seizures.py
Suppression and attenuation                   continuity.py
Bursts                                        bursts.py
Amplitude and complexity                      waveform.py
Band powers and the spectrum's shape          spectrum.py
Asymmetry, gradients and coherence            space.py
The findings in words                         reading.py
The findings with their times, for a viewer   events.py

"ACNS 2021" is the American Clinical Neurophysiology Society's critical care EEG terminology (Hirsch
et al. 2021, doi:10.1097/WNP.0000000000000806). The terms are theirs; the numbers that make them
computable are ours.
"""
