"""Error indicators, the choice of what to refine, and errors against exact solutions."""
