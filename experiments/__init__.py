"""Experiments, benchmarks and the calibration study. Run each as `python -m experiments.NAME`."""
