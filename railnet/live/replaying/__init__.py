"""Replay: sends a capture's payloads again, with their timing."""
