"""Takes the link, tunnel, IP and UDP headers off a frame."""
