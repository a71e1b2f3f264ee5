"""A trained model, and the steps from its backbones' estimates to a patient's prognosis.

model.py          `Model` and `Prognosis`; start here
member.py         one system's committee of trained backbones
fallback.py       the prediction from clinical values, for a patient without EEG
calibration.py    from raw log odds to calibrated ones
blend.py          from a committee's estimates to one, and from the members' to one
decision.py       the Challenge's label, by a threshold or a vote, and the CPC
verdict.py        the verdict: poor, good or uncertain
explanation.py    which hours and electrodes a prognosis rests on
model_folder.py   saving and loading a model
provenance.py     whom a model has seen, its held-out scores, and how it was adapted
card.py           the model card
export.py         `export_model`, a copy to share
predict.py        `predict`, for a whole data folder
outputs_folder.py the output files' journal, to resume a run and to notice mixed outputs

`neuroprog.pipeline` trains a model.
"""
