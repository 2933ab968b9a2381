"""How the work runs: caches, progress, threads and plugins."""
