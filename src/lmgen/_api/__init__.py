"""The calls that take any kind of model."""
