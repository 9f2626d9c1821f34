"""A second reader of lzar archives, written from spec/ alone and meant to be read beside it."""
