"""The proxy: an impaired link between real devices."""
