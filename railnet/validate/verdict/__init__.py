"""The rules of `check`, and the report that collects its findings."""
