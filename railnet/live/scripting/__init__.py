"""What the scripted peer and the suites of `railnet test` share. Only `sockets` does I/O."""
