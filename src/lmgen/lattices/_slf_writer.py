"""Writing HTK's Standard Lattice Format, with words on links."""

from __future__ import annotations

import re

import numpy as np

from lmgen.errors import ArgumentError, quote
from lmgen.lattices._lattice import Lattice
from lmgen.lattices._slf import NOT_WORDS

_SPECIAL = re.compile(r"""^['"]|[\\\x00-\x20]""")


def slf_bytes(lattice: Lattice) -> bytes:
    """Return a lattice's file. Each likelihood reads back exactly, and impossible links are left out."""
    if reserved := NOT_WORDS.intersection(lattice._words):
        raise ArgumentError(f"{lattice._origin}: an HTK lattice cannot hold the word {quote(min(reserved))}")
    words = [_escaped(word) or "!NULL" for word in lattice._words]
    possible = (lattice._acoustic < np.inf) & (lattice._language < np.inf)
    columns = (
        lattice._sources,
        lattice._targets,
        lattice._labels,
        0 - lattice._acoustic,
        0 - lattice._language,
    )
    links = zip(*(column[possible].tolist() for column in columns), strict=True)
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={_escaped(lattice.name)}",
        f"lmscale={lattice._lm_scale!r} wdpenalty={0 - lattice._word_cost!r}",
        f"start={lattice._start} end={lattice._end}",
        f"N={lattice.state_count} L={np.count_nonzero(possible)}",
        *(f"I={state}" for state in range(lattice.state_count)),
        *(
            f"J={link} S={source} E={target} W={words[label]} a={acoustic!r} l={language!r}"
            for link, (source, target, label, acoustic, language) in enumerate(links)
        ),
    ]
    return "\n".join([*lines, ""]).encode(errors="replace")


def _escaped(text: str) -> str:
    return _SPECIAL.sub(lambda match: "\\" + (match[0] if match[0] > " " else f"{ord(match[0]):03o}"), text)
