"""Reads the messages of a recorded MQTT connection."""
