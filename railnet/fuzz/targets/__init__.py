"""What can be fuzzed: emulated devices, a Python callable, or equipment on a socket."""
