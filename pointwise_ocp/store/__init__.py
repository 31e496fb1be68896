"""What a run leaves in its folder: tables, checkpoints and VTK files."""
