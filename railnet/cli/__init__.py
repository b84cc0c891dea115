"""The `railnet` command."""

from railnet.cli.app import main

__all__ = ["main"]
