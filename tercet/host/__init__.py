"""What a launcher does for its host: its time, its stored state, and its service manager."""
