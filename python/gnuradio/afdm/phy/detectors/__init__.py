"""The detectors, one a file, behind the interface in base.py."""
