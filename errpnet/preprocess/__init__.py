"""From recordings to trials: fixed steps, epoching and fitted cleaning."""
