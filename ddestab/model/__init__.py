"""The model language, and what is derived from a model's equations."""
