"""Puts TCP connections and serial lines in order, and cuts them into telegrams."""
