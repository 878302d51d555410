"""Lang folders, and HCLG from Kaldi's own programs. `compose`, `acoustic_model` and `hclg` need `peer`.

lang = make_lang(tmp_path / "lang", lm.vocabulary)
lmgen.kaldi.write_lang(lm, lang, tmp_path / "test")
graph = hclg(tmp_path / "test", tmp_path / "graph", context=3)
best_costs(graph, lang / "words.txt", sentences) == costs_with_silence(lm, sentences)
"""

import math
import re
from collections import Counter

import numpy as np
import pynini

import peers

DELTA = 1 / 1024
"""Kaldi rounds the weight of each arc to a multiple of this as it minimises."""


def read_table(path):
    return {symbol: int(label) for symbol, label in map(str.split, path.read_text("utf-8").splitlines())}


def _write(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")


def make_lang(folder, words, *, oov="<unk>", positions=True, silence=0.5, extra=(), nonterminals=()):
    """Make a folder with the layout of `prepare_lang.sh`, in which a word's phones are its first letters.

    `silence` is the probability of the optional silence, and `extra` are further disambiguation symbols.
    Nonterminals are numbered as Kaldi does, and L just passes them on.
    """
    spoken = sorted({*words, oov} - {"<s>", "</s>", *{"<unk>"} - {oov}, *nonterminals})
    spellings = {word: [f"p{ord(letter) % 32}" for letter in word[:5]] for word in spoken} | {oov: ["SPN"]}
    if positions:
        for word, (first, *rest) in spellings.items():
            ends = ["_B", *["_I"] * len(rest[1:]), "_E"] if rest else ["_S"]
            spellings[word] = [phone + end for phone, end in zip([first, *rest], ends, strict=True)]
    real = ["SIL", *sorted({phone for phones in spellings.values() for phone in phones})]
    starts = Counter(
        tuple(phones[:size]) for phones in spellings.values() for size in range(1, len(phones) + 1)
    )
    seen = Counter()
    for phones in spellings.values():
        if starts[key := tuple(phones)] > 1:
            seen[key] += 1
            phones.append(f"#{seen[key]}")
    numbered = [f"#{number}" for number in range(max(seen.values(), default=0) + 2)]
    marks, passed = [*numbered, *extra], ["#0", *extra]
    phones = {phone: label for label, phone in enumerate(["<eps>", *real, *marks, *nonterminals])}
    order = ["<eps>", *spoken, "#0", "<s>", "</s>", *extra, *nonterminals]
    labels = {word: label for label, word in enumerate(order)}

    lexicon = pynini.Fst()
    start = loop = lexicon.add_state()
    if silence:
        loop, pause = lexicon.add_state(), lexicon.add_state()
        lexicon.add_arc(start, pynini.Arc(0, 0, -math.log(1 - silence), loop))
        lexicon.add_arc(start, pynini.Arc(phones["SIL"], 0, -math.log(silence), pause))
        lexicon.add_arc(pause, pynini.Arc(phones[numbered[-1]], 0, 0, loop))
    for word, spelling in spellings.items():
        states = [loop, *(lexicon.add_state() for _ in spelling[1:]), start]
        for place, phone in enumerate(spelling):
            lexicon.add_arc(
                states[place], pynini.Arc(phones[phone], labels[word] * (not place), 0, states[place + 1])
            )
    for symbol in [*passed, *nonterminals]:
        lexicon.add_arc(loop, pynini.Arc(phones[symbol], labels[symbol], 0, loop))

    (folder / "phones").mkdir(parents=True)
    lexicon.set_start(start).set_final(loop).arcsort("olabel").write(str(folder / "L_disambig.fst"))
    for name, table in (("words", labels), ("phones", phones)):
        _write(folder / f"{name}.txt", (f"{symbol} {label}" for symbol, label in table.items()))
        _write(folder / f"phones/wdisambig_{name}.int", map(table.get, passed))
    for name, members in (("disambig", marks), ("silence", real[:1])):
        _write(folder / f"phones/{name}.txt", members)
        _write(folder / f"phones/{name}.int", map(phones.get, members))
        _write(folder / f"phones/{name}.csl", [":".join(str(phones[member]) for member in members)])
    _write(folder / "phones/wdisambig.txt", passed)
    _write(folder / "oov.txt", [oov])
    _write(folder / "oov.int", [labels[oov]])
    return folder


def _pipe(*commands):
    data = b""
    for command in commands:
        data = peers.run(*command, input=data)
    return data


def acoustic_model(phones_txt, folder, context=1):
    """Write a flat `final.mdl` and its `tree`: of monophones, or of `context` 2 or 3 phones."""
    folder.mkdir(parents=True, exist_ok=True)
    real = sorted(label for phone, label in read_table(phones_txt).items() if label and phone[0] != "#")
    states = (
        f"<State> {s} <PdfClass> {s} <Transition> {s} 0.5 <Transition> {s + 1} 0.5 </State>" for s in range(3)
    )
    entry = ["<ForPhones>", *real, "</ForPhones>", *states, "<State> 3 </State>"]
    _write(folder / "topo", ["<Topology> <TopologyEntry>", *entry, "</TopologyEntry> </Topology>"])
    if context == 1:
        peers.run("gmm-init-mono", folder / "topo", 2, folder / "final.mdl", folder / "tree")
        return
    # A phone's first state depends on the phone before it, and its last on the last of the context.
    half, leaves = " ".join(map(str, real[::2])), ["NULL"] * (max(real) + 1)
    for number, phone in enumerate(real):
        a, b, c, d, e = (f"CE {5 * number + leaf}" for leaf in range(5))
        last = f"SE {2 * (context == 3)} [ {half} ] {{ {d} {e} }}"
        leaves[phone] = f"TE -1 3 ( SE 0 [ {half} ] {{ {a} {b} }} {c} {last} )"
    tree = (
        f"ContextDependency {context} 1 ToPdf TE 1 {len(leaves)} ( {' '.join(leaves)} ) EndContextDependency"
    )
    _write(folder / "tree", [tree])
    peers.run("gmm-init-model-flat", "--dim=2", folder / "tree", folder / "topo", folder / "final.mdl")


def compose(lang, delta=DELTA):
    """Return the bytes of LG, as `mkgraph.sh` makes it from a folder."""
    return _pipe(
        ("fsttablecompose", lang / "L_disambig.fst", lang / "G.fst"),
        ("fstdeterminizestar", "--use-log=true"),
        ("fstminimizeencoded", f"--delta={delta}"),
        ("fstpushspecial",),
    )


def _vary_transitions(model):
    head, logs, rest = re.split(r"</?LogProbs>", peers.run("gmm-copy", "--binary=false", model, "-").decode())
    stays = np.random.default_rng(0).uniform(0.3, 0.9, len(logs.split()) // 2 - 1)
    logs = " ".join(map(str, np.log(np.stack([stays, 1 - stays], axis=1)).ravel()))
    model.write_text(f"{head}<LogProbs> [ 0 {logs} ]\n</LogProbs>{rest}")


def hclg(lang, folder, *, context=1, lg=None, delta=DELTA, self_loop_scale=0):
    """Build `folder`/HCLG.fst by the steps of `mkgraph.sh`, with transitions that cost nothing.

    `lang` gives phones.txt, and L and G unless `lg` names a ready LG. With a `self_loop_scale`, transitions
    have random probabilities, as if they were trained.
    """
    acoustic_model(lang / "phones.txt", folder, context)
    model, marks = folder / "final.mdl", lang / "phones/disambig.int"
    if self_loop_scale:
        _vary_transitions(model)
    (folder / "LG.fst").write_bytes(lg.read_bytes() if lg else compose(lang, delta))
    if lg:
        phones = read_table(lang / "phones.txt")
        _write(marks := folder / "disambig.int", (phones[phone] for phone in phones if phone[0] == "#"))
    window = f"--context-size={context}", f"--central-position={min(context - 1, 1)}"
    _pipe(
        (
            "fstcomposecontext",
            *window,
            f"--read-disambig-syms={marks}",
            folder / "ilabels",
            folder / "LG.fst",
        ),
        ("fstarcsort", "-", folder / "CLG.fst"),
    )
    options = f"--disambig-syms-out={folder / 'tids.int'}", f"--transition-scale={int(self_loop_scale > 0)}"
    _pipe(
        ("make-h-transducer", *options, folder / "ilabels", folder / "tree", model),
        ("fsttablecompose", "-", folder / "CLG.fst"),
        ("fstdeterminizestar", "--use-log=true"),
        ("fstrmsymbols", folder / "tids.int"),
        ("fstrmepslocal",),
        ("fstminimizeencoded", f"--delta={delta}"),
        ("add-self-loops", f"--self-loop-scale={self_loop_scale}", "--reorder=true", model),
        ("fstconvert", "--fst_type=const", "-", folder / "HCLG.fst"),
    )
    return folder / "HCLG.fst"


def arc_count(path):
    fst = pynini.Fst.read(str(path))
    return sum(map(fst.num_arcs, fst.states()))


def best_costs(graph, words_txt, sentences):
    """Return the cost of the best path that writes each sentence, in a file or a `pynini.Fst`."""
    graph = graph.copy() if isinstance(graph, pynini.Fst) else pynini.Fst.read(str(graph))
    graph.set_output_symbols(None).arcsort("olabel")
    table, costs = pynini.SymbolTable.read_text(str(words_txt)), []
    for sentence in sentences:
        paths = pynini.compose(graph, pynini.accep(sentence, token_type=table))
        distances = pynini.shortestdistance(paths, reverse=True)
        costs.append(float(distances[paths.start()]) if distances else math.inf)
    return np.array(costs)


def costs_with_silence(model, sentences, silence=0.5):
    """Return the cost of each sentence's best parse, and of the likelier choice wherever silence may be."""
    try:
        scores = model.score_batch(sentences, viterbi=True)
    except TypeError:  # a sentence has one path
        scores = model.score_batch(sentences)
    gaps = np.array([len(sentence.split()) + 1 for sentence in sentences])
    return -math.log(10) * scores - gaps * math.log(max(silence, 1 - silence))
