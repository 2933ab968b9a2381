"""Tables as they come: `parsing` gives a `grid`, which `reader` reads by its `layout`."""
