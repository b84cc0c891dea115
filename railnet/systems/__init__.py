"""The signalling systems, one folder each."""
