"""Bytes to tables and back: formats, dialects, and the output folder."""
