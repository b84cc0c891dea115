"""Finds who is talking, also when a sender changes its port or host."""
