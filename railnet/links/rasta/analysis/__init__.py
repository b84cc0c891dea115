"""RaSTA in captures: its options worked out, its channels merged, its connections followed."""

import railnet.validate  # noqa: F401
