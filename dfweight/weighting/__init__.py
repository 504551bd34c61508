"""The chain from design weights to final weights: combining frames, controls, calibration."""
