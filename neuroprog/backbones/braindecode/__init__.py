"""Any model of the braindecode library, on short segments.

R. T. Schirrmeister et al., "Deep learning with convolutional neural networks for EEG decoding and
visualization", Human Brain Mapping 2017. Each model's documentation cites its own paper.

Step                                       Here
Filtered segments                          neural/segment_inputs.py: encode
The model, by its name and options         library.py: create_model
Pretrained weights                         backbone.py: Braindecode.build_for_training
The CPC head                               neural/adapter.py: Adapter
The mean by record, then by patient        neural/segments.py: SegmentBackbone.pool
Its numbers                                models/braindecode.toml

The recipe's training is one for all models, and follows none of their papers.
"""
