"""Objectives, and comparisons of partitions."""
