"""A Wireshark dissector in Lua: a fixed runtime, and a table for each codec."""

from railnet.export.wireshark.script import lua_dissector, withheld_keys

__all__ = ["lua_dissector", "withheld_keys"]
