"""What the streaming and SUR algorithms both need."""
