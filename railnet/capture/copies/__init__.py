"""Finds the frames that the recorder showed more than once."""
