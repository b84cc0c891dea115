"""The `railnet` command."""

import atexit
import gc

__all__ = ["main"]


def main(arguments: list[str] | None = None) -> None:
    # Imports, and each batch of frames, would start many collections at the default of 700 objects.
    gc.set_threshold(20_000)
    if arguments is None:
        atexit.register(_skip_last_collection)
    from railnet.cli import app

    app.main(arguments)


def _skip_last_collection() -> None:
    """It takes a tenth of a short command. But a plug-in may rely on it to close its files."""
    from railnet.registry import has_plugins

    if not has_plugins():
        gc.freeze()
