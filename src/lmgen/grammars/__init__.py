"""Local grammars, suffix automata and weighted context-free grammars (Allauzen, Mohri and Roark 2005)."""

from lmgen.grammars._approximation import approximate
from lmgen.grammars._compiled import CompiledGrammar, compile_cfg
from lmgen.grammars._diagnosis import Diagnosis, diagnose
from lmgen.grammars._files import parse_cfg, read_cfg, write_cfg
from lmgen.grammars._local import LocalGrammar, Match, local_grammar
from lmgen.grammars._regularity import irregular_rules, is_strongly_regular
from lmgen.grammars._rules import Grammar, Nonterminal, Rule
from lmgen.grammars._suffix import LongestMatch, SuffixAutomaton, suffix_automaton
from lmgen.grammars._transducer import from_transducer, to_transducer

__all__ = [
    "CompiledGrammar",
    "Diagnosis",
    "Grammar",
    "LocalGrammar",
    "LongestMatch",
    "Match",
    "Nonterminal",
    "Rule",
    "SuffixAutomaton",
    "approximate",
    "compile_cfg",
    "diagnose",
    "from_transducer",
    "irregular_rules",
    "is_strongly_regular",
    "local_grammar",
    "parse_cfg",
    "read_cfg",
    "suffix_automaton",
    "to_transducer",
    "write_cfg",
]
