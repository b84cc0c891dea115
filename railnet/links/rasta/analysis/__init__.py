"""RaSTA in captures: detects options, merges channels and follows connections."""
