"""Compiled numerical routines: arrays and a generator in, arrays out."""
