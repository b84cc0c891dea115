"""Telegrams and tables as text, shared by the terminal, the panel and the report."""
