"""Several processes: messages between them, and which columns each holds. One process is the trivial case."""
