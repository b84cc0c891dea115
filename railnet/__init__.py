"""Protocol stack and network emulator for railway interstation links."""
