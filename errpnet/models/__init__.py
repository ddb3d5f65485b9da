"""The decoder contract, shared layers and one module per model."""
