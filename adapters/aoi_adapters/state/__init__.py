"""What survives a restart: the checkpoint, the slot lease, and the thread that writes them."""
