"""Speed and memory, each against a baseline in the same run. Linux only."""
