"""The files of a bag, each read as far as it is whole and never changed."""
