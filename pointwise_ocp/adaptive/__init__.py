"""The adaptive loop, its steps, and what a level holds."""
