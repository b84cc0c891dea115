"""Tests of a device's RaSTA stack. A system that runs over RaSTA adds those of its application."""
