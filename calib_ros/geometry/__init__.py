"""Batched rigid transforms, and base and tool in closed form."""
