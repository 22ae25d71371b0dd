"""Estimators, and counts → intensity, variance and flags. Private: use `phaseless`."""
