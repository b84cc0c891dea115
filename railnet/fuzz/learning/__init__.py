"""Cases that grow from what the target has answered, and from the code that it has run."""
