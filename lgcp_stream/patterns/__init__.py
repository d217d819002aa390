"""From points, or stored hours, to the arrays that the model fits."""
