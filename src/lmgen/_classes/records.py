"""Classes and class models as records of `.lmgen` files."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lmgen._base.arrays import Array
from lmgen._classes.definitions import Classes
from lmgen._classes.masses import owners
from lmgen._classes.model import ClassModel
from lmgen._classes.word_class import WordClass
from lmgen._fst.graph import Graph
from lmgen._ngrams import records
from lmgen._ngrams.records import is_within, vocabulary_from, vocabulary_record
from lmgen._text.native import DamageError, Record, require
from lmgen.errors import LmgenError


def classes_record(classes: Classes) -> Record:
    """Return the record of some classes, as they were defined."""
    record = Record("classes", {"names": list(classes)})
    for number, value in enumerate(classes.values()):
        graph = value.graph
        arrays = {name: getattr(graph, name) for name in ("finals", "offsets", "ilabels", "costs", "targets")}
        part = Record("class", {"start": graph.start}, arrays)
        record = record.nested(str(number), part.nested("vocabulary", vocabulary_record(value.vocabulary)))
    return record


def classes_from(record: Record) -> Classes:
    """Return the classes in a record."""
    arrays: dict[str, dict[str, Array]] = defaultdict(dict)  # `part` would look through all for each class
    for key, array in record.arrays.items():
        arrays[key.partition("/")[0]][key] = array
    definitions = {
        name: _class_from(replace(record, arrays=arrays[str(number)]).part(str(number)))
        for number, name in enumerate(record.fields["names"])
    }
    try:
        return Classes(definitions)
    except LmgenError as error:
        raise DamageError(str(error)) from None


def _class_from(record: Record) -> WordClass:
    vocabulary = vocabulary_from(record.part("vocabulary"))
    finals, labels = record.array("finals", np.float64, None), record.array("ilabels", np.int32, None)
    offsets, start = record.array("offsets", np.int64, len(finals) + 1), int(record.fields["start"])
    costs = record.array("costs", np.float64, len(labels))
    targets = record.array("targets", np.int32, len(labels))
    require(
        0 <= start < len(finals)
        and offsets[[0, -1]].tolist() == [0, len(labels)]
        and (offsets[1:] >= offsets[:-1]).all()
        and is_within(labels, 1, len(vocabulary))
        and is_within(targets, 0, len(finals) - 1),
        "a class points outside itself",
    )
    graph, choices = Graph(start, finals, offsets, labels, labels, costs, targets), np.append(costs, finals)
    require(
        is_within(choices, -1e-9, np.inf)
        and is_within(np.bincount(owners(graph), np.exp(-choices)), 1 - 1e-9, 1 + 1e-9)
        and finals[start] == np.inf
        and (costs < np.inf).all()
        and not finals[np.diff(offsets) == 0].any()
        and graph.useful().all(),
        "a class is not a distribution over phrases",
    )
    return WordClass(vocabulary, graph)


def model_record(model: ClassModel) -> Record:
    """Return the record of a class model."""
    record = Record("class_model").nested("ngrams", records.model_record(model.ngrams))
    return record.nested("classes", classes_record(model.classes))


def model_from(record: Record, *, verify: bool = True) -> ClassModel:
    """Return the class model in a record."""
    return ClassModel(
        records.model_from(record.part("ngrams"), verify=verify), classes_from(record.part("classes"))
    )
