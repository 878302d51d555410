"""What the class models of `lmgen.classes` and `lmgen.vnsa` share.

In every graph here, the label of a word is its id in a vocabulary plus one, and 0 is ε.
"""
