"""The decoder for masks with no structure. Private."""
