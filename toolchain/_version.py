"""The release number, in a module that imports nothing."""

VERSION = "1.1.0"
