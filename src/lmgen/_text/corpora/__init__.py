"""The formats in which corpora are published. Each reader yields `records.Lines`; `corpus` chooses one."""
