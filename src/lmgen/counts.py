"""A module that programs and pickles name."""

from lmgen._ngrams.counts import *  # noqa: F403
