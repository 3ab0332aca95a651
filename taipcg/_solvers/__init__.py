"""The iteration, its preconditioners and its result. Control flow only."""
