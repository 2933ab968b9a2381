"""What the nodes publish: frames, descriptions and markers."""
