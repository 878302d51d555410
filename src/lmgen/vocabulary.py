"""A module that programs and pickles name."""

from lmgen._text.vocabulary import *  # noqa: F403
