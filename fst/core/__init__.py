"""What every route shares: machines, inputs, constraints, and the forms of their answers."""
