"""Scoring every token of a neural recogniser at once, for shallow fusion."""
