"""`msltreg init`: `guessing` works out what a file's columns hold, and `draft` writes a first study file."""
