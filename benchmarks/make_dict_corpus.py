"""Write the benchmark corpus: 6.5 million words of real English.

    apt-get install dict-gcide dict-wn dict-foldoc
    python benchmarks/make_dict_corpus.py OUT_DIR     # writes dict.train.txt and dict.test.txt

One lower-cased sentence a line; every 50th sentence goes to the test file.
"""

import argparse
import gzip
import re
from collections.abc import Iterator
from pathlib import Path

DICTIONARIES = ("gcide", "wn", "foldoc")
FOLDER = Path("/usr/share/dictd")
MARKUP = re.compile(r"\[[^\]]*\]|\\[^\\]*\\")
SENTENCE_END = re.compile(r"[.;!?]\s")
WORD = re.compile(r"[a-z]+(?:'[a-z]+)?")


def sentences() -> Iterator[str]:
    for name in DICTIONARIES:
        with gzip.open(FOLDER / f"{name}.dict.dz", "rt", encoding="utf-8", errors="replace") as source:
            paragraphs = source.read().lower().split("\n\n")
        for paragraph in paragraphs:
            for piece in SENTENCE_END.split(MARKUP.sub(" ", paragraph)):
                words = WORD.findall(piece)
                if 3 <= len(words) <= 80:
                    yield " ".join(words)


def main(folder: Path) -> None:
    if missing := [f"dict-{name}" for name in DICTIONARIES if not (FOLDER / f"{name}.dict.dz").exists()]:
        raise SystemExit(f"Install the dictionaries first: apt-get install {' '.join(missing)}")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "dict.train.txt").open("w") as train, (folder / "dict.test.txt").open("w") as test:
        for index, sentence in enumerate(sentences()):
            print(sentence, file=test if index % 50 == 0 else train)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="OUT_DIR")
    main(parser.parse_args().folder)
