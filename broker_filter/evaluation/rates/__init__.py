"""The rate of microlensing events that a model's scores imply."""
