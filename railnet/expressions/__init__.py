"""Wireshark-like conditions, such as `codec == sab and sequence > 100`, compiled to closures."""

from railnet.expressions.literals import Operand
from railnet.expressions.parser import compile_expression

__all__ = ["Operand", "compile_expression"]
