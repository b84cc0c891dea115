"""The one way to real equipment: it opens, frames, splits, reconnects and records."""
