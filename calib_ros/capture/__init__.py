"""Pairing of streams and stillness, in plain Python."""
