"""Bytes to text, and text to cells."""
