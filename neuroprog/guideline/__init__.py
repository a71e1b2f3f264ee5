"""The rule of ERC and ESICM for a poor outcome, which needs no model. It stands in `rule.py`."""
