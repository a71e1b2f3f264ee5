"""What every part needs: messages, safe files, settings, progress, parallel jobs and figures."""
