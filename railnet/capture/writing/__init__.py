"""Writes captures."""
