"""Experiments in memory: runs, bounds, comparisons and the paper."""
