"""Masks, modulator, optics and detectors. Private, except for `masks`."""
