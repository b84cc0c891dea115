"""Finds the codec of each datagram, decodes it, and filters the telegrams."""
