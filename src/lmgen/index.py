"""A module that programs and pickles name."""

from lmgen._ngrams.index import *  # noqa: F403
