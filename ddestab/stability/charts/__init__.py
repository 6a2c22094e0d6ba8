"""Stability charts in two parameters."""
