"""Station lists, and which station a name means."""
