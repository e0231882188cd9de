"""What `Units` is made of: how a vocabulary marks its words, which column is the blank, and how text is spelled."""
