"""What the solvers share. Nothing here knows a solver."""
