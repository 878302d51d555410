"""Every flag of the public interface refuses a value that is neither true nor false."""

import inspect
from operator import attrgetter

import numpy as np
import pytest

import lmgen

from promises import interface


def flags():
    for name, traits in interface.current().items():
        is_ours = not name.startswith("lmgen.kenlm.")  # which takes what the `kenlm` module takes
        if is_ours and name.startswith("lmgen.") and any("=" in trait for trait in traits):
            call = attrgetter(name.removeprefix("lmgen."))(lmgen)
            for it in inspect.signature(call).parameters.values():
                is_flag = isinstance(it.default, bool) or it.annotation == "bool | None"
                if is_flag and not (inspect.isclass(call) and issubclass(call, tuple)):
                    yield name, call, it.name


FLAGS = list(flags())


@pytest.mark.parametrize(("name", "call", "flag"), FLAGS, ids=[f"{name}({flag})" for name, _, flag in FLAGS])
def test_a_flag_given_text_is_a_type_error(name, call, flag):
    """Put `@flags_checked` on the call, or begin it with `checked_flag`."""
    if inspect.isclass(call):
        call = call.__init__
    needed = [it for it in inspect.signature(call).parameters.values() if it.default is it.empty]
    positional = [None for it in needed if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD)]
    keywords = {it.name: None for it in needed if it.kind is it.KEYWORD_ONLY}
    with pytest.raises(lmgen.ArgumentTypeError, match=f"{flag} must be True or False, not 'False'"):
        call(*positional, **keywords, **{flag: "False"})


def test_values_that_can_mean_only_one_thing_pass(flights):
    for false in (0, np.False_):
        assert flights.score("flights", eos=false) == flights.score("flights", eos=False)
    for unclear in (None, 2, 0.5, []):
        with pytest.raises(TypeError, match="eos must be"):
            flights.score("flights", eos=unclear)
