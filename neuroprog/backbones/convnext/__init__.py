"""Kim et al. 2023: an ImageNet-pretrained ConvNeXt on bipolar ten-second segments.

D.-K. Kim, H.-C. Yoon, H.-S. Kim, W.-Y. Seo and S.-H. Kim, "Predicting Neurological Outcome After
Cardiac Arrest Using a Pretrained Model with Electroencephalography Augmentation", Computing in
Cardiology 2023.

Step of the paper                          Here
2.1 Records of at least 5 minutes          backbone.py: Convnext.recordings
2.1 Bipolar, z-scored 10-s segments        inputs.py; neural/segment_inputs.py: encode
2.2 ConvNeXt with an MLP head              backbone.py: ImageNetwork; neural/layers.py: Heads
2.2 ImageNet weights                       backbone.py: Convnext.build_for_training
2.2 Polarity, time reversal and CutMix     training/batches.py: augment
2.2 The mean by record, then by patient    neural/segments.py: SegmentBackbone.pool
2.3 Training, here with cross-entropy      training/losses.py: outcome_loss; training/loop.py
Its numbers                                models/convnext.toml

Our departures and choices:

- The 18 leads are repeated to 64 rows, as the network's total stride is 32 (`network.rows`). The
  image has one colour, so the first layer's weights are summed over the three.
- 24 evenly spaced segments are kept of each hour (`encoding.segments`). An epoch draws one from
  each record.
- Shorter records are used if the patient has none of `encoding.min_record_seconds`.
- The MLP head has 256 hidden units (`network.hidden`).
- A second head predicts the CPC from detached features, and the probability is calibrated.

`network.name` takes any timm network, such as the ResNet-50d with which the paper compares. Fetch
the weights before training, with `neuroprog weights --recipe convnext`.
"""
