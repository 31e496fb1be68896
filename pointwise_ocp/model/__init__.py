"""What is solved, and how, with no mesh level in it."""
