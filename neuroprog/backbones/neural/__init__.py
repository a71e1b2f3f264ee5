"""What the networks share. Start at backbone.py; their training is in `neuroprog.training`."""
