"""Mixing and editing class models. The n-grams change as a backoff model's do, and the members with them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lmgen._adapting import boosting, editing, mixing, pruning
from lmgen._adapting.marginals import marginals_of
from lmgen._adapting.mixing import MixedModel
from lmgen._classes import automata, reweighting
from lmgen._classes.corpus import ClassCorpus
from lmgen._classes.definitions import Classes
from lmgen._classes.model import ClassModel, NgramReader
from lmgen._classes.reweighting import Draft, reweighted
from lmgen._classes.trellis import Trellis
from lmgen._classes.word_class import WordClass
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus
from lmgen._text.streams import File
from lmgen._text.vocabulary import EOS, FIRST_WORD, UNK, Vocabulary
from lmgen._text.word_rules import WordRules
from lmgen.errors import ArgumentError, option, quote, some_of, warn

_ROUNDS = 3
_LEAD = 100
_LEAST_SHARE = 1e-12


class MixedClassModel(ClassModel):
    """The class model that `mix` returns. Its files hold a plain `ClassModel`, without the weights."""

    _tags: MixedModel

    @property
    def weights(self) -> tuple[float, ...]:
        """The weight of each part, in the order given. They sum to one."""
        return self._tags.weights


def prune(model: ClassModel, *, counts: Counts | None, **options: Any) -> ClassModel:
    """Prune the n-grams. The classes stay whole."""
    if isinstance(counts, Counts) and not any(name in counts.vocabulary for name in model.classes):
        raise ArgumentError(
            "the counts hold none of the model's classes; count the text that lmgen.classes.tag returns, or "
            f"leave out {option('counts')}"
        )
    return ClassModel(pruning.prune(model.ngrams, counts=counts, **options), model.classes)


def lower_order(model: ClassModel, order: int, *, refit: bool) -> ClassModel:
    """Shorten the n-grams. The classes stay whole."""
    return ClassModel(editing.lower_order(model.ngrams, order, refit=refit), model.classes)


def _regrown(ngrams: BackoffModel, growth: Mapping[str, float]) -> BackoffModel:
    """Multiply the odds of each class in the n-grams by the factor by which its members' weights grew."""
    bounds = 1 / boosting.LARGEST_FACTOR, boosting.LARGEST_FACTOR
    changed = (name for name, factor in growth.items() if factor not in (0, 1) and name in ngrams.vocabulary)
    return boosting.boost(ngrams, {name: float(np.clip(growth[name], *bounds)) for name in changed})


def restrict(
    model: ClassModel, vocabulary: File | Iterable[str], *, oov: str, encoding: str | None
) -> ClassModel:
    """Drop the other words from the n-grams and from the members."""
    given = [
        word for word in editing.words_of("vocabulary", vocabulary, encoding) if word not in model.classes
    ]
    editing.check_overlap(given, model.vocabulary)
    kept = Vocabulary([*given, *model.classes], unk=model.vocabulary.unk)
    classes, growth = reweighted(
        model.classes, lambda _, it: reweighting.within(it, kept, as_unknown=oov == "unk")
    )
    if not any(name in classes for name in model.wording.names.values()):
        raise ArgumentError(
            "the vocabulary leaves no class with a member; list some members' words too, or restrict "
            "model.ngrams to get a model without classes"
        )
    if emptied := [name for name in model.classes if name not in classes]:
        warn(f"the vocabulary leaves no member of {some_of(emptied, len(emptied))}, which is dropped")
    ngrams = _regrown(model.ngrams, growth)
    tags = [tag for tag in (*given, *classes) if tag in ngrams.vocabulary]
    return ClassModel(editing.restrict(ngrams, tags, oov=oov), Classes(classes))


def add_words(
    model: ClassModel,
    words: File | Iterable[str] | Mapping[str, float],
    *,
    score: float | None,
    like: str | None,
    encoding: str | None,
) -> ClassModel:
    """Add words to the n-grams, and wherever `like` stands in a member."""
    if isinstance(like, str) and like in model.classes:
        raise ArgumentError(
            f"{quote(like)} is a class; to add members to it, give one of its one-word members as "
            f"{option('like')}, or call with_classes (lmgen swap-classes)"
        )
    known = model.vocabulary | model.classes._vocabulary
    new: Any = editing.new_words(editing.words_of("words", words, encoding), known)
    ngrams, classes, is_scored = model.ngrams, model.classes, score is not None or isinstance(words, Mapping)
    is_in_member = isinstance(like, str) and classes._vocabulary.id(like) >= FIRST_WORD
    if like and is_in_member and is_scored and (like not in ngrams.vocabulary or _is_member(model, like)):
        raise ArgumentError(
            f"{quote(like)} is read as a member of a class, where a score has no meaning; leave the scores "
            "out, or give members their weights with with_classes (lmgen swap-classes)"
        )
    if like and is_in_member and not is_scored and new:
        added = Vocabulary(new)
        changed, growth = reweighted(classes, lambda _, draft: reweighting.with_copies(draft, like, added))
        ngrams, classes = _regrown(ngrams, growth), Classes(changed)
    if not is_in_member or like in ngrams.vocabulary:
        new = {word: words[word] for word in new} if isinstance(words, Mapping) else new
        ngrams = editing.add_words(ngrams, new, score=score, like=like)
    return ClassModel(ngrams, classes)


def _is_member(model: ClassModel, word: str) -> bool:
    return len(model.wording.matcher.spans(np.array([model.vocabulary.id(word)])).tags) > 0


def _by_classes(model: ClassModel, words: list[str]) -> str | None:
    """Return the tags of the best parse of some words from within a sentence, if one of them is a class."""
    _, starts = model._forward.best_tags(np.array([*map(model.vocabulary.id, words)], np.int32))
    tags = [model.wording.names.get(tag, words[place]) for place, tag in starts]
    is_by_class = any(tag in model.wording.names for _, tag in starts)
    return " ".join(["<s>"] * (words[0] == "<s>") + tags) if is_by_class else None


def boost(
    model: ClassModel, phrases: Corpus | Mapping[str, float], *, factor: float | None, encoding: str | None
) -> ClassModel:
    """Boost phrases in the members and in the n-grams, so that every parse of them gains."""
    known, factors = model.vocabulary | model.classes._vocabulary, dict[tuple[str, ...], float]()
    given = boosting.factors_of(phrases, factor, known, encoding)
    for tokens, value in sorted(given, key=lambda pair: abs(np.log(pair[1]))):  # the stronger comes last
        factors[tuple(tokens)] = value
    found: set[tuple[str, ...]] = set()
    drafts = {
        name: reweighting.boosted(Draft(value.vocabulary, value.graph), factors, found)
        for name, value in model.classes.items()
    }
    for phrase in (phrase for phrase in factors if phrase not in found and len(phrase) > 1):
        is_plain = not any(word in model.classes for word in phrase)
        is_member = is_plain and _add_spanning(model, list(phrase), factors[phrase], drafts)
        if not is_member and (inner := [word for word in phrase if word not in model.ngrams.vocabulary]):
            raise ArgumentError(
                f"cannot boost {quote(' '.join(phrase))}: no member holds it, and {quote(inner[0])} occurs "
                "only in members; boost that word, or add the member with with_classes (lmgen swap-classes)"
            )
    classes, growth = reweighted(model.classes, lambda name, _: drafts[name])
    ngrams, tags = _regrown(model.ngrams, growth), model.ngrams.vocabulary
    of_tags = {
        " ".join(phrase): value for phrase, value in factors.items() if all(word in tags for word in phrase)
    }
    return ClassModel(boosting.boost(ngrams, of_tags), Classes(classes))


def _add_spanning(model: ClassModel, words: list[str], factor: float, drafts: dict[str, Draft]) -> bool:
    """Raise a member that is made of those of other classes, by listing it with the weight that it gains.

    Say whether the words are one. The n-grams cannot tell one member from another, so a phrase that reaches
    beyond a member is refused.
    """
    classes = model.classes
    scores = {name: classes.score(name, words) for name in classes if classes._references.direct[name]}
    owners = [name for name, score in scores.items() if score > -np.inf]
    if (owners and factor < 1) or (not owners and _by_classes(model, words)):
        pattern = _by_classes(model, words) or owners[0]
        raise ArgumentError(
            f"cannot boost {quote(' '.join(words))} alone, since the model reads it as {quote(pattern)}; "
            "boost that, which changes all members alike, or boost the members in it"
        )
    for name in owners if factor > 1 else ():
        if not any(other in owners for other in classes._references.direct[name] if other != name):
            member = Draft(*automata.of_phrases([words], np.ones(1)))
            drafts[name] = reweighting.united([drafts[name], member], [1, (factor - 1) * 10 ** scores[name]])
    return bool(owners)


def mix(
    models: list[Any], *, weights: Iterable[float] | None, tune_on: Corpus | None, encoding: str | None
) -> MixedClassModel:
    """Mix the n-grams, and the members of the classes that share a name. Parts may lack classes.

    Held-out text has to be parsed before weights can be tuned on it, and the parses depend on the weights. So
    the two take turns. The likelihood can peak near each part, since parses favour the part that made them,
    so this starts from equal weights and from each part in the lead, and keeps the best that it meets.
    """
    parts = [model.ngrams if isinstance(model, ClassModel) else model for model in models]
    weights = mixing.check_weights(weights, len(parts), tune_on).tolist()
    ngrams, members = mixing.mix(parts, weights=weights), _Namesakes(models)

    def with_members(ngrams: MixedModel) -> MixedClassModel:
        return MixedClassModel(ngrams, members.mixed(ngrams.weights))

    if tune_on is None:
        members.report_rivals(ngrams.weights)
        return with_members(ngrams)
    text = ClassCorpus(tune_on, WordRules(unk=ngrams.vocabulary.unk), encoding)

    def tried() -> Iterator[MixedClassModel]:
        for start in (weights, *(1 + _LEAD * np.eye(len(parts))).tolist()):
            yield (mixed := with_members(mixing.mix(parts, weights=start)))
            for _ in range(_ROUNDS):
                yield (mixed := with_members(mixing.mix(parts, tune_on=_best_parses(mixed, text))))

    return max(tried(), key=lambda mixed: _likelihood(mixed, text))


def _likelihood(model: ClassModel, text: ClassCorpus) -> float:
    """Return the score of a text's known words, summed over parses."""
    batches = text.batches(model.vocabulary)
    return sum(float(model.token_scores(batch)[batch.ids != UNK].sum()) for batch in batches)


def _best_parses(model: ClassModel, text: ClassCorpus) -> list[list[str]]:
    reader, tags, sentences = NgramReader(model.ngrams), model.ngrams.vocabulary.words, []
    for batch in text.batches(model.vocabulary):
        best = Trellis(batch, model.wording.spans(batch), reader.start, reader.all_ways).best_spans().tags
        parses = np.split(best, np.flatnonzero(best == EOS) + 1)[:-1]
        sentences += [[tags[tag] for tag in parse.tolist()] for parse in parses]
    return sentences


class _Namesakes:
    """The definitions that the parts of a mixture give to each class, and how often each part uses it."""

    def __init__(self, models: list[Any]) -> None:
        self._models = {place: model for place, model in enumerate(models) if isinstance(model, ClassModel)}
        self._places: dict[str, list[int]] = {}
        for place, model in self._models.items():
            for name in model.classes:
                self._places.setdefault(name, []).append(place)
        for place, model in enumerate(models):
            is_plain = place not in self._models  # where a name in angle brackets means the class
            for name in self._places:
                if name in model.vocabulary and not (is_plain and name.startswith("<")):
                    raise ArgumentError(
                        f"{quote(name)} is a class of one model and a word of model {place + 1}; "
                        "give the class another name"
                    )
        self._frequencies: dict[int, Any] = {}
        self._vocabularies = [model.vocabulary for model in models]

    def report_rivals(self, weights: tuple[float, ...]) -> None:
        """Warn if one part has another's class as plain words: each predicts badly after the other."""
        for name, places in self._places.items():
            words = self._models[places[0]].classes[name].vocabulary.words[FIRST_WORD:]
            for place, known in enumerate(self._vocabularies):
                is_rival = place not in places and weights[place] and any(weights[it] for it in places)
                if is_rival and sum(word in known for word in words) > len(words) / 2:
                    warn(
                        f"model {place + 1} reads the members of {quote(name)} as plain words, so the "
                        "mixture can be worse than its parts; train all with the same classes, or pass "
                        + option("tune_on")
                    )
                    return

    def mixed(self, weights: tuple[float, ...]) -> Classes:
        """Return P(m | c) = Σ λᵢ Pᵢ(c) Pᵢ(m | c) / Σ λᵢ Pᵢ(c), over the parts i that have the class c."""
        classes: dict[str, WordClass] = {}
        for name, places in self._places.items():
            places = [place for place in places if weights[place]] or places[:1]
            values = [self._models[place].classes[name] for place in places]
            classes[name] = values[0]
            if any(value != values[0] for value in values):
                shares = [
                    max(weights[place] * self._frequency(place, name), _LEAST_SHARE) for place in places
                ]
                drafts = [Draft(value.vocabulary, value.graph) for value in values]
                classes[name], _ = reweighting.normalized(reweighting.united(drafts, shares))
        return Classes(classes)

    def _frequency(self, place: int, name: str) -> float:
        """Return how often a part produces a class, by itself or in the others that refer to it."""
        model = self._models[place]
        if place not in self._frequencies:
            self._frequencies[place] = marginals_of(model.ngrams).counts
        reached = model.classes._references.reached
        tags = [tag for tag, outer in model.wording.names.items() if name in reached([outer])]
        return float(self._frequencies[place][np.array(tags, np.int64) + 1].sum())
