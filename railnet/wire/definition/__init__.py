"""Reads a definition file, and builds its layout."""
