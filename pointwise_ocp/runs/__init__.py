"""What users call and get back: solving, results, and runs saved to a folder."""
