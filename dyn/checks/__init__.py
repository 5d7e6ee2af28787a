"""What a run checks of its case and of itself."""
