"""From backbones to a saved model that gives every patient a prognosis."""
