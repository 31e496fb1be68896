"""What a run leaves in its folder: tables, checkpoints, VTK files, figures and the report."""
