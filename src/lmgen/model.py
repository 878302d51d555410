"""A module that programs and pickles name."""

from lmgen._ngrams.language_model import *  # noqa: F403
from lmgen._ngrams.model import *  # noqa: F403
