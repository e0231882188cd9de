"""A grammar in the forms that the charts read, and the rewrites that narrow it. `compiled.py` is the way in."""
