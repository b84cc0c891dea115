"""Opens capture files, reads their frames, and merges several files by time."""
