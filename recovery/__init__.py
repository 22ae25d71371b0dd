"""The decoders. Private: use `phaseless.recover`."""
