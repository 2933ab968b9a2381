"""What mechanisms are built from: chains, loops, cables and their solvers."""
