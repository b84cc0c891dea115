"""Tells faults of the recorder's clock from faults of the link, and corrects the times."""
