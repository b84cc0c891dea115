"""Files for other tools: Wireshark, Scapy, JSON Schemas and reference tables."""
