"""The compiled integrator. One build of it serves every model."""
