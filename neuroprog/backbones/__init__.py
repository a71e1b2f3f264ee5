"""One file a system: how it encodes an hour, learns and predicts."""
