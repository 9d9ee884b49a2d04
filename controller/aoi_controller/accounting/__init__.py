"""What is known of every sensor, however it is commanded: its age, its health and its energy."""
