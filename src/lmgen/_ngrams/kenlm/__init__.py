"""KenLM's binary files: their layouts, reading them in place, and writing one."""
