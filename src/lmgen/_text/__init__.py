"""Text and bytes: streams, encodings, corpora, vocabularies, and the container of `.lmgen` files."""
