"""Procedure rules judge what the telegrams of a link say, and in which order."""

from railnet.validate.procedures.base import PROCEDURES, Procedure, procedure_for

__all__ = ["PROCEDURES", "Procedure", "procedure_for"]
