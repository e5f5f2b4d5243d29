"""What commands need for many observations: each measured alone, here or on a cluster."""
