"""A mechanism with its base, its tool and its joint terms."""
