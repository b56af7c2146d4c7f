"""How wrong a solution is. Each kind of control gives indicators and a number to stop on."""
