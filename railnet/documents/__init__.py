"""YAML files that users write, read into typed structures with errors that name the line."""

from railnet.documents.scalars import parse_integer, parse_scalar
from railnet.documents.source import Document, Place, look_up
from railnet.documents.typed import Spec, read

__all__ = ["Document", "Place", "Spec", "look_up", "parse_integer", "parse_scalar", "read"]
