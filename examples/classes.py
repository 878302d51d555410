"""A voice interface that covers cities, dates and contacts which no training sentence holds."""

import warnings

import pynini

import lmgen
from lmgen.classes import Classes, Regex

warnings.simplefilter("ignore", lmgen.LmgenWarning)  # a corpus this small falls back to fixed discounts

CORPUS = [
    "fly to boston on may first",
    "fly from new york to denver on the third of june",
    "i want to fly to denver",
    "what is the weather in boston",
    "dial five five five one two",
    "call <contact>",  # a sentence may name a class instead of a member
    "call <contact> at work",
]

classes = Classes(
    {
        "<city>": {"boston": 5, "new york": 8, "denver": 3, "salt lake city": 1},
        "<month>": ["april", "may", "june", "july"],
        "<day>": ["first", "second", "third", "twenty first"],
        "<date>": ["<month> <day>", "the <day> of <month>"],
        "<number>": Regex("(oh|one|two|three|four|five|six|seven|eight|nine){3,}"),
        "<contact>": ["nobody"],
    }
)
tagger = lmgen.classes.Tagger(classes, only=["<city>", "<date>", "<number>", "<contact>"], longest=True)
model = lmgen.classes.train(CORPUS, classes, tagger=tagger, store_once=["<contact>"])

print("Members that the corpus lacks:")
for sentence in ("fly to salt lake city on july twenty first", "dial nine one one"):
    print(f"  {model.score(sentence):7.2f}  {model.parse(sentence)}")

print("One user's contacts, without retraining:")
personal = model.with_classes({"<contact>": {"ada lovelace": 3, "grace hopper": 1}})
for name, each in (("before", model), ("after", personal)):
    print(f"  {each.score('call grace hopper at work'):7.2f}  {name}")

print("The decoder graph, which writes the classes beside the words:")
graph = lmgen.to_fst(personal, tags=True)
sentence = pynini.accep("fly to new york on the second of april", token_type=graph.input_symbols())
best = pynini.shortestpath(pynini.compose(sentence, graph)).project("output").rmepsilon()
print(" ", best.string(graph.output_symbols()))
