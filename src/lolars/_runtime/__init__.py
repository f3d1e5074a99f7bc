"""What any long computation needs: threads, memory, progress and warnings."""
