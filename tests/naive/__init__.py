"""Slow, plain versions of the algorithms, written from their definitions: the oracles of the tests."""
