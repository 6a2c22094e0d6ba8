"""Critical delays, charts and the Hopf normal form of a model."""
