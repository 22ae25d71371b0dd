"""The decoder of the Prony scheme. Private."""
