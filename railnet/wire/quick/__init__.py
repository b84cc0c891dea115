"""The quick decoder and encoder, for valid telegrams of simple layouts."""
