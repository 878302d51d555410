"""Adapt a general model to a new domain with untranscribed speech.

A trigram of the Brown corpus is mixed with one trained on 97 spoken flight queries: on the recogniser's best
guesses, on its lattices, or on what was really said. All models have the Brown vocabulary, so they are
tested on the same words. To tune a mixing weight, a model of half of the utterances is tested on the best
guesses for the other half. Only the last model sees a true transcript.

    python examples/adapt_with_lattices.py DATA

DATA holds text/brown.train.txt, text/atis.test.txt, lattices/atis/ and lattices/atis.transcripts.tsv.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import lmgen


def main(data, acoustic_scale):
    general = lmgen.train(data / "text" / "brown.train.txt")
    table = (data / "lattices" / "atis.transcripts.tsv").read_text(encoding="utf-8").splitlines()
    names, said, guessed = zip(*(line.split("\t") for line in table), strict=True)
    test = (data / "text" / "atis.test.txt").read_text(encoding="utf-8").splitlines()
    test = [sentence for sentence in test if sentence not in said]

    # The links hold acoustic scores and posteriors. The recogniser's language model is in the latter alone.
    files = [data / "lattices" / "atis" / f"{name}.slf.gz" for name in names]
    rescored = [lmgen.lattices.rescore(lattice, general) for lattice in lmgen.lattices.read(files)]

    on_text = partial(lmgen.train, vocabulary=general.vocabulary)
    on_lattices = partial(lmgen.lattices.train, vocabulary=general.vocabulary)
    on_posteriors = partial(on_lattices, posteriors=True)
    on_scores = partial(on_lattices, acoustic_scale=acoustic_scale)

    def adapted(train, source, text):
        weights = lmgen.mix([general, train(source[::2])], tune_on=text[1::2]).weights
        return lmgen.mix([general, train(source)], weights=weights)

    models = {
        "None": general,
        "Best guesses": adapted(on_text, guessed, guessed),
        "Lattices, the recogniser's posteriors": adapted(on_posteriors, files, guessed),
        "Lattices, acoustic scores alone": adapted(on_scores, files, guessed),
        "Lattices, rescored with the Brown model": adapted(on_scores, rescored, guessed),
        "True transcripts": adapted(on_text, said, said),
    }
    print(f"Perplexity on {len(test)} ATIS test sentences that were not among the {len(said)} spoken")
    for name, model in models.items():
        result = lmgen.evaluate(model, test)
        print(f"{name:42}{result.perplexity:8.1f}  ({result.oovs} unknown words left out)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--acoustic-scale", type=float, default=0.1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", lmgen.LmgenWarning)  # so few sentences leave some discounts to fall back
    main(options.data, options.acoustic_scale)
