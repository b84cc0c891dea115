"""Reads text logs and hex dumps."""
