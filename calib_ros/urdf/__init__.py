"""URDF text: reading its tree, rewriting its origins, and writing a new one."""
