"""`python -m lmgen`."""

from lmgen.cli import main

raise SystemExit(main())
