"""Several processes: the messages between them, and networks whose columns they divide."""
