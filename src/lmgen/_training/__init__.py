"""Counting text and tuning on it, in memory or on disk."""
