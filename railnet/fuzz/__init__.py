"""Fuzzing, threat injection and campaigns."""
