"""Tests of the second reader against lzar, whose binary the variable LZAR names."""
