"""Torch modules. Each maps a batch to the log odds of Poor and five CPC logits."""
