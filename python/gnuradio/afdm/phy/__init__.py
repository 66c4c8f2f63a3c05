"""Waveform, QAM, paths, detectors and channel estimation: arrays in, arrays out."""
