"""One fit: its trials, its cleaning, its decoder and its checkpoint."""
