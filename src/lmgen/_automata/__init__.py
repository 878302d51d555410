"""A backoff model's automaton: its topology, the sharing of split states, and reading one back."""
