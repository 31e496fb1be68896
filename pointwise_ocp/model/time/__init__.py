"""What a problem in time adds to a model: its times, what drives it, and what it aims at."""
