"""The n-gram index, the counts and models over it, their queries, and their files."""
