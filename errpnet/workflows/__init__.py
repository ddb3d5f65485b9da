"""What each command does, from a resolved config to the files that it writes."""
