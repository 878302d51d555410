"""A module that programs and pickles name."""

from lmgen._ngrams.model import *  # noqa: F403
