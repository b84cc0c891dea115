"""The fields that hold one value, check codes, and byte stuffing."""
