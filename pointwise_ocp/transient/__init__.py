"""Problems in time: a level is projected on a few vectors, and that small system is solved exactly in time."""
