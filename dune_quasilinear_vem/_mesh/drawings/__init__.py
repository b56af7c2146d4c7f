"""From lines and arcs to a coarse mesh: arrange them, cut them into chords, fill the faces."""
