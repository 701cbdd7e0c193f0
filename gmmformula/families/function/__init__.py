"""Moments from any Python function."""
