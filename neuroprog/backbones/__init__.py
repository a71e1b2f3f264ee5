"""The systems that predict from EEG. `Backbone` in base.py says what each must do.

Each system has a folder, whose `__init__.py` maps the steps of its paper to the code. In it,
`inputs.py` encodes an hour and loads without torch, and `backbone.py` learns and predicts.
"""
