"""Detection in a continuous signal, replayed or live."""
