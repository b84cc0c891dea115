"""The few lines of Python that load the layers."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from railnet.export.scapy_layers.binding import scapy_layers
from railnet.registry import plugin_files
from railnet.wire import Codecs


def loader_source(codecs: Codecs, files: Iterable[Path], settings: Mapping[str, str]) -> str:
    """A secret is not written out: the lines take it from the environment."""
    paths = [str(path.resolve()) for path in files]
    secrets = [key for key in settings if codecs.is_secret(key)]
    given = ", ".join(
        f"{key!a}: {f'os.environ[{_variable(key)!a}]' if key in secrets else ascii(value)}"
        for key, value in settings.items()
    )
    arguments = f"{paths!a}, {{{given}}}" if paths or given else ""
    lines = ["import os", ""] if secrets else []
    lines += [
        "from railnet import Codecs, load_plugin" if plugin_files else "from railnet import Codecs",
        "from railnet.export.scapy_layers import bind_scapy",
        "",
        *(f"load_plugin({str(path)!a})" for path in plugin_files),
        f"layers = bind_scapy(Codecs({arguments}))",
        *(f"{layer.__name__} = layers[{name!a}]" for name, layer in scapy_layers(codecs).items()),
    ]
    return "\n".join(lines) + "\n"


def _variable(key: str) -> str:
    return "RAILNET_" + re.sub(r"[^A-Z0-9]", "_", key.upper())
