"""The decoder of Fringe. Private."""
