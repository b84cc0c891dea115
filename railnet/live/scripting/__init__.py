"""The scripted peer, and the running of the suites of `railnet test`. Only `sockets` does I/O."""
