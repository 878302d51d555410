"""Values as a release pickled them. Each names the module that held its class then.

`python tests/promises/pickles.py` adds the files that are missing, and never rewrites one.
"""

import io
import pickle
import warnings
from pathlib import Path

import lmgen

FILES = Path(__file__).with_name("files")

CORPUS = ["the ferry leaves for oslo", "book the ferry to bergen", "the train is late"]
CLASSES = {"<city>": {"oslo": 3, "bergen": 2, "new york": 1}}
SENTENCE = "book the ferry to oslo"


def _model():
    return lmgen.train(CORPUS)


def _lexicon():
    return lmgen.lexicon.from_spellings(_model())


def _grammar():
    return lmgen.grammars.parse_cfg("S -> 'book' S | 'the' 'ferry' 'to' 'oslo'")


def _lattice():
    return next(
        lmgen.lattices.read(io.StringIO("0 1 the\n1 2 ferry 0.5\n1 2 train 1.25\n2\n"), acceptor=True)
    )


def _score(model):
    return model.score(SENTENCE)


def _cost(automaton):
    return automaton.cost(SENTENCE)


CASES = {
    "audit": (lambda: lmgen.audit(_model(), lmgen.to_fst(_model()), CORPUS), lambda audit: audit.sentences),
    "backoff": (_model, _score),
    "class_model": (lambda: lmgen.classes.train(CORPUS, CLASSES), _score),
    "compiled_grammar": (lambda: lmgen.grammars.compile_cfg(_grammar()), _cost),
    "counts": (lambda: lmgen.count(CORPUS), lambda counts: counts["the ferry"]),
    "evaluation": (lambda: lmgen.evaluate(_model(), CORPUS), lambda result: result.perplexity),
    "failure_fst": (lambda: lmgen.failure.FailureFst(lmgen.to_fst(_model(), backoff="failure")), _cost),
    "grammar": (_grammar, lambda grammar: len(grammar.rules)),
    "lattice": (_lattice, lambda lattice: lmgen.count_lattices(lattice)["the ferry"]),
    "lazy_graph": (
        lambda: lmgen.lexicon.compose_lazily(_lexicon(), _model()),
        lambda graph: sum(arc.cost for arc in graph.arcs(graph.start)),
    ),
    "lexicon": (_lexicon, lambda lexicon: lmgen.lexicon.loop(lexicon).num_states()),
    "local_grammar": (lambda: lmgen.grammars.local_grammar(["the ferry"]), lambda it: len(it.find(SENTENCE))),
    "mixed_model": (lambda: lmgen.mix([_model(), lmgen.train(CORPUS[:2])]), _score),
    "suffix_automaton": (lambda: lmgen.grammars.suffix_automaton(CORPUS[1]), lambda it: it.find("to bergen")),
    "tagger": (lambda: lmgen.classes.Tagger(CLASSES), lambda tagger: tagger.taggings(SENTENCE)[0][1]),
    "vnsa": (lambda: lmgen.vnsa.train(CORPUS, beta=0.5), _score),
    "vnsa_classes": (lambda: lmgen.vnsa.train(CORPUS, beta=0.5, classes=CLASSES), _score),
}
"""How to make each value, and a question for it whose answer is a number."""

if __name__ == "__main__":
    warnings.simplefilter("ignore", lmgen.LmgenWarning)
    for name, (make, ask) in CASES.items():
        if not (path := FILES / f"{name}.pickle").exists():
            value = make()
            path.write_bytes(pickle.dumps((value, ask(value)), protocol=5))
