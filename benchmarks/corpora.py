"""Training on one text in each format that corpora are published in, and the memory that reading takes."""

import csv
import json
import tempfile
from pathlib import Path

import pyarrow
import pyarrow.parquet

import harness

TRAIN = """
import sys, time, lmgen
lmgen.train(["a b"])  # so that loading the kernels is not timed
start, used = time.perf_counter(), time.process_time()
lmgen.train(sys.argv[1], **dict([sys.argv[2:]] if sys.argv[2:] else []))
print(time.process_time() - used, time.perf_counter() - start)
"""
READ = "import sys, lmgen; sum(1 for _ in lmgen.read_sentences(sys.argv[1]))"


def write(lines, folder):
    """Write the text in each format, and return the arguments that read it."""

    def file(name, rows):
        with (folder / name).open("w", encoding="utf-8") as stream:
            stream.writelines(f"{row}\n" for row in rows)
        return folder / name

    numbered = list(enumerate(lines))
    nemo = (
        {"audio_filepath": f"/data/wav/{n:08}.wav", "duration": n % 997 / 100, "text": it}
        for n, it in numbered
    )
    with (folder / "csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([("id", "text"), *numbered])
    pyarrow.parquet.write_table(pyarrow.table({"text": lines}), folder / "parquet")
    return {
        "Plain lines": [file("text", lines)],
        "JSON Lines": [file("jsonl", (json.dumps({"id": n, "text": it}) for n, it in numbered))],
        "NeMo manifest": [file("nemo", map(json.dumps, nemo))],
        "CSV": [folder / "csv"],
        "Parquet": [folder / "parquet"],
        "Kaldi `text`": [file("kaldi", (f"utt-{n:08} {it}" for n, it in numbered)), "format", "kaldi"],
    }


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("text", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        files = write(options.text.read_text(encoding="utf-8").split("\n")[:-1], Path(name))
        if "speed" in (options.only or ["speed"]):
            commands = [harness.python(TRAIN, *arguments) for arguments in files.values()]
            runs = harness.side_by_side(*commands, repeats=options.repeats)
            harness.print_header("Format", "Processor time", "Wall time", "Peak memory")
            times = [list(map(float, run.output.split())) for run in runs]
            for title, run, own in zip(files, runs, times, strict=True):
                cells = (f"{it:.2f} s, {it / plain:.2f}×" for it, plain in zip(own, times[0], strict=True))
                harness.print_row(title, *cells, f"{run.megabytes:,.0f} MB")
        if "memory" in (options.only or ["memory"]):
            data, path = files["JSON Lines"][0].read_bytes(), Path(name) / "long"
            harness.print_header("JSON Lines", "Peak memory of `read_sentences`")
            for copies in (1, 4):
                path.write_bytes(data * copies)
                run = harness.run(harness.python(READ, path))
                harness.print_row(f"{len(data) * copies / 1e6:,.0f} MB", f"{run.megabytes:,.0f} MB")


if __name__ == "__main__":
    main()
