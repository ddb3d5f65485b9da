"""The Methods of a training run as a paper's prose, from what was really applied."""
