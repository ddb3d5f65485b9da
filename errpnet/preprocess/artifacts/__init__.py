"""The methods that find and remove artifacts."""
