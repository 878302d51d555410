"""Commands for Kaldi recipes."""

from __future__ import annotations

import lmgen
from lmgen._lexicon.lang import check_lang
from lmgen._text.folders import check_folder
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Commands, Options, given
from lmgen.exact_offline import FORMS


def add_commands(commands: Commands) -> None:
    """Add `kaldi-lang`."""
    parser = shared.add_command(commands, "kaldi-lang", _kaldi_lang)
    shared.add_model(parser)
    parser.add_argument("lang", metavar="LANG", help="a folder from prepare_lang.sh or lmgen lexicon")
    parser.add_argument("out", metavar="OUT", help="the folder to write, such as data/lang_test")
    parser.add_argument(
        "--backoff",
        choices=[name for name, form in FORMS.items() if form.determinizable],
        help="disambig gives the G of arpa2fst, which is not exact (default: exact_disambig)",
    )
    shared.add_weighting(parser)


def _kaldi_lang(options: Options) -> None:
    """Copy a lang folder with an exact G.fst, ready for mkgraph.sh."""
    check_lang(check_folder("lang", options.lang))
    settings = given(options, "backoff", "encoding", *shared.WEIGHTING_OPTIONS)
    lmgen.kaldi.write_lang(shared.read_model(options), options.lang, options.out, **settings)
