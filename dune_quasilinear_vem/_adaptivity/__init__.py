"""The adaptive loop, its marking and its stopping."""
