site_name: lmgen
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [style.css]

nav:
  - index.md
  - tutorial.md
  - How-to:
      - training.md
      - corpora.md
      - subwords.md
      - models.md
      - exact.md
      - kaldi.md
      - kenlm.md
      - learned.md
      - adapting.md
      - lattices.md
      - lexicon.md
      - fusion.md
      - decoding.md
      - classes.md
      - vnsa.md
      - grammars.md
      - large-corpora.md
      - containers.md
      - notebooks.md
      - migrating.md
  - Reference:
      - api.md
      - formats.md
      - papers.md
      - architecture.md
  - Benchmarks:
      - Core: benchmarks/core.md
      - Queries and KenLM: benchmarks/query.md
      - Corpora: benchmarks/corpora.md
      - Exact graphs: benchmarks/exact.md
      - Kaldi: benchmarks/kaldi.md
      - Learned smoothing: benchmarks/learned.md
      - Pruning and mixing: benchmarks/pruning.md
      - Lattices: benchmarks/lattices.md
      - Lexicons: benchmarks/lexicon.md
      - Token scores: benchmarks/tokens.md
      - Decoding: benchmarks/decoding.md
      - Classes: benchmarks/classes.md
      - VNSAs: benchmarks/vnsa.md
      - Grammars: benchmarks/grammars.md
      - Large corpora: benchmarks/large-corpora.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.escapeall # so that \< is a plain <, as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [dataclasses, docs/reference.py] # in this order
            filters: public
            heading_level: 2
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            summary: {functions: true}
