"""The public interface as a listing, and how one listing breaks the promise of another.

`python tests/promises/interface.py` writes today's listing. It refuses if that would hide a break, unless it
is given `--force`, which is for names that no release has had.
"""

import abc
import argparse
import inspect
import json
import re
import sys
from pathlib import Path

import lmgen
import lmgen.cli

LISTING = Path(__file__).with_name("interface.json")

_PLUMBING = re.compile(r"__(\w*init\w*|\w*new\w*|annotate\w*|[gs]etstate|reduce\w*|(set|del)attr|replace)__")

_MADE_BY_CALLS = """
    Audit BackoffModel CompactModel CompiledGrammar Counts Diagnosis Evaluation KenlmModel Lattice
    LazyGraph LocalGrammar LearnedModel MixedModel SuffixAutomaton Vnsa WordClass
"""
"""Classes that users get from a call. Their constructors are no part of the promise."""


FOR_ALGORITHMS = {
    "BackoffModel": "backoffs implied index listed masses order_table probabilities scores",
    "Classes": "member_table",
    "CompiledGrammar": "expansion",
    "Counts": "above expected index occurrences subset tails",
    "FailureFst": "cost_of_labels",
    "LanguageModel": (
        "advance checked_state draw_after draw_sentences first_state form_for line_scores matches "
        "next_scores stepper sums_paths to_graph token_scores"
    ),
    "KenlmModel": "data",
    "Lattice": "origin",
    "NgramModel": "lay_out layout",
    "LocalGrammar": "to_graph",
    "SuffixAutomaton": "to_graph",
    "Vnsa": "order_table",
    "Vocabulary": "cut_by find find_fields ids ids_in is_spelled lines of_lines of_spellings offsets subset",
    "WithClasses": "wording",
    "WordClass": "graph vocabulary",
}
"""What the algorithms of other packages use of each class. It is no part of the promise."""

_HIDDEN_BASES = (
    "GrammarModel",
    "WithClasses",
)


def stored():
    return json.loads(LISTING.read_text(encoding="utf-8"))


def current():
    """Return each public name and command-line argument with its traits.

    The traits of a call are its parameters: `0:corpus!` comes first and is required, `order=3` is optional.
    """
    return dict(sorted([*_module(lmgen), *_module(lmgen.cli), *_command(lmgen.cli._parsers()[0], "$ lmgen")]))


def breaks(old, new):
    """Return what would stop a program that was written against `old`: a loss, or a new demand."""
    found = []
    for name, traits in old.items():
        if name not in new:
            found.append(f"{name} is gone")
            continue
        found += [f"{name} has lost {trait}" for trait in traits if not _is_kept(trait, new[name])]
        found += [f"{name} now needs {t}" for t in new[name] if t.endswith("!") and t not in traits]
    return found


def _is_kept(trait, traits):
    """What was required, and is marked `!`, may have become optional."""
    stem = trait.removesuffix("!")
    return trait in traits or (stem != trait and any(t.partition("=")[0] == stem for t in traits))


def parameters(function):
    traits = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            traits.append("*" if parameter.kind is parameter.VAR_POSITIONAL else "**")
        elif not parameter.name.startswith("_"):
            name = parameter.name if parameter.kind is parameter.KEYWORD_ONLY else f"{place}:{parameter.name}"
            is_required = parameter.default is parameter.empty
            traits.append(f"{name}!" if is_required else f"{name}={_shown(parameter.default)}")
    return traits


def _shown(value):
    return re.sub(r" at 0x\w+", "", repr(value))


def _module(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from _module(value)
        elif inspect.isclass(value):
            yield from _class(value, path)
        else:
            yield path, parameters(value) if inspect.isroutine(value) else []


def _class(kind, path):
    bases = [base.__name__ for base in kind.__mro__[1:-1] if base is not abc.ABC]
    traits = [f"is a {base}" for base in bases if not base.startswith("_") and base not in _HIDDEN_BASES]
    has_constructor = inspect.isfunction(kind.__init__) or inspect.isfunction(kind.__new__)
    if has_constructor and kind.__name__ not in _MADE_BY_CALLS.split():
        traits += parameters(kind)
    yield path, traits
    members, attributes = {}, set()
    for base in reversed(kind.__mro__):
        if base.__module__.split(".")[0] == "lmgen":
            members |= vars(base)
            attributes |= {*inspect.get_annotations(base), *_assigned(base)}
    hidden = " ".join(FOR_ALGORITHMS.get(base.__name__, "") for base in kind.__mro__).split()
    for name in (attributes | members.keys()) - set(hidden):
        member = members.get(name)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        if not name.startswith("_"):
            yield f"{path}.{name}", ["method", *parameters(getattr(kind, name))] if is_method else ["value"]
        elif is_method and name.endswith("__") and not _PLUMBING.fullmatch(name):
            yield f"{path}.{name}", []


def _assigned(kind):
    """Return the attributes that a class's own `__init__` sets."""
    code = getattr(vars(kind).get("__init__"), "__code__", None)
    is_written = code is not None and Path(code.co_filename).is_file()
    return re.findall(r"\bself\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(code)) if is_written else []


def _command(parser, path):
    """Yield each flag and argument of a command, then the command with the names of them all."""
    traits, place = [], 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from _command(command, f"{path} {name}")
        elif not isinstance(action, argparse._HelpAction):
            place += not action.option_strings
            names = action.option_strings or [f"argument {place}"]
            yield from ((f"{path} {name}", _argument(action)) for name in names)
            is_required = action.required and action.nargs not in ("*", "?")
            traits += [f"{names[0]}!" if is_required else names[0], *names[1:]]
    yield path, traits


def _argument(action):
    amounts = {None: ["1"], "?": ["0", "1"], "+": ["1", "many"], "*": ["0", "1", "many"]}
    traits = [f"takes {amount}" for amount in amounts.get(action.nargs, [action.nargs])]
    traits += [f"accepts {choice}" for choice in action.choices or ()]
    if not action.required and action.default not in (None, argparse.SUPPRESS):
        traits.append(f"default={_shown(action.default)}")
    return traits


if __name__ == "__main__":
    listing = current()
    if "--force" not in sys.argv and (found := breaks(stored(), listing)):
        sys.exit("\n".join(found))
    lines = [f"{json.dumps(name)}: {json.dumps(traits)}" for name, traits in listing.items()]
    LISTING.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
