"""Native files as a release wrote them, with what they answered then.

`python tests/promises/store.py` adds the files that today's format version lacks. It never rewrites one: a
stored file that no longer opens needs a migration.
"""

import io
import json
import warnings
from pathlib import Path

import sentencepiece

import lmgen
from lmgen._training.compacting import compacted
from lmgen.classes import Regex

FILES = Path(__file__).with_name("files")

CORPUS = [
    "the ferry leaves for oslo on may first",
    "the night train leaves for são paulo",
    "book the ferry to oslo",
    "book the night train to bergen on june second",
    "the ferry to bergen is late",
    "is the train to são paulo late",
    "book the ferry",
    "the train leaves on may second",
]
CLASSES = {
    "<city>": {"oslo": 3, "bergen": 2, "são paulo": 1, "new york": 1},
    "<month>": ["may", "june"],
    "<date>": Regex("<month> (first|second|third)"),
}
RULES = "S -> 'book the ferry' [0.5] | S 'to' CITY [0.25] | 'late' 'late' 'ferry' [0.25]"
QUESTIONS = [*CORPUS, "book the ferry to new york on june third", "late late ferry", "the zeppelin is late"]

GAPS = """\\data\\
ngram 1=5
ngram 2=1
ngram 3=1

\\1-grams:
-99 <s> -0.25
-0.5 </s>
-1.5 <UNK>
-0.75 the 0.125
-0.625 ferry

\\2-grams:
-0.25 ferry </s>

\\3-grams:
-0.125 <s> the ferry

\\end\\
"""
"""A model whose trigram lacks its prefix and its suffix."""


def _with_gaps():
    return lmgen.load(io.StringIO(GAPS))


def _of_subwords():
    pieces = io.BytesIO()
    options = {"vocab_size": 45, "model_type": "bpe", "normalization_rule_name": "identity", "minloglevel": 2}
    sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(CORPUS), model_writer=pieces, **options)
    return lmgen.train(CORPUS, order=2, tokenizer=io.BytesIO(pieces.getvalue()))


def _expected_counts():
    lattice = "0 1 the\n1 2 ferry 0.5\n1 2 train 1.25\n2 3 leaves\n2 0.75\n3\n"
    return lmgen.count_lattices([io.StringIO(lattice), io.StringIO(lattice)], order=2, acceptor=True)


MAKERS = {
    "backoff": lambda: lmgen.train(CORPUS, order=3),
    "backoff-characters": lambda: lmgen.train(CORPUS, order=2, tokens="characters"),
    "backoff-subwords": _of_subwords,
    "backoff-gaps": _with_gaps,
    "class_model": lambda: lmgen.classes.train(CORPUS, CLASSES, order=3),
    "compact": lambda: compacted(lmgen.train(CORPUS, order=3), 4),
    "counts": lambda: lmgen.count(CORPUS, order=3),
    "counts-expected": _expected_counts,
    "grammar": lambda: lmgen.grammars.compile_cfg(lmgen.grammars.parse_cfg(RULES), arc_type="log").replace(
        "CITY", {"oslo": 0.5, "new york": 1.0}
    ),
    "vnsa": lambda: lmgen.vnsa.train(CORPUS, order=3, discount="linear", alpha=0.25, beta=0.625),
    "vnsa-classes": lambda: lmgen.vnsa.train(CORPUS, order=2, beta=0.5, classes=CLASSES),
}
"""Each name begins with the kind. The variants hold the parts of a record that the plain one leaves out."""


def opened(path):
    return lmgen.load_counts(path) if path.name.startswith("counts") else lmgen.load(path)


def name_now(name):
    """Return the name of a maker's file in the format version that it is written in today."""
    lmgen.save(MAKERS[name](), stream := io.BytesIO(), format="lmgen")
    return f"{name}.v{stream.getvalue()[8]}.lmgen"


def answers(value):
    """Return a model's scores, or every count with the scores of a model that the counts give."""
    if not isinstance(value, lmgen.Counts):
        return {sentence: value.score(sentence) for sentence in QUESTIONS}
    counts = {f"count of {' '.join(ngram)}": float(count) for ngram, count in value.items()}
    return counts | answers(lmgen.estimate(value, method="witten_bell"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lmgen.LmgenWarning)
    for name, make in MAKERS.items():
        if not (path := FILES / name_now(name)).exists():
            value = make()
            text = json.dumps(answers(value), indent=0, ensure_ascii=False)
            path.with_suffix(".json").write_text(text + "\n", encoding="utf-8")
            lmgen.save(value, path)
