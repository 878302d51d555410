"""Automata in arrays, their labels and cycles, and OpenFst's files."""
