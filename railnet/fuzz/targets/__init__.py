"""What can be fuzzed: our own devices, a Python callable, or equipment on a socket."""
