"""The detectors. Private: use the classes in `phaseless`."""
