"""The common safety layer of the built-in links: the EN 50159 defences."""
