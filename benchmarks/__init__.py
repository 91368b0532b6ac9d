"""Measurements of wdn-epanet against its peers and against size. Run each as `python -m benchmarks.NAME`."""
