"""Blocked-line diagnosis for people: the dialogue, answer files, and the chart on paper."""
