"""One training loop for all networks, with its losses, augmentations and devices."""
