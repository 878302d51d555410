"""File formats, one to a module: bytes in, core types out. Use them through `lmgen.load` and `lmgen.save`."""
