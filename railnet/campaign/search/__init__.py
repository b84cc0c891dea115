"""The search for failures under random faults."""
