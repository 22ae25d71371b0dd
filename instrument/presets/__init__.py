"""Benches to start from, as TOML."""
