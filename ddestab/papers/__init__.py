"""Published claims, each decided by a computation."""
