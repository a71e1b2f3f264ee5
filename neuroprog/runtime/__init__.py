"""What every part needs: messages, safe files, settings, progress and parallel jobs."""
