"""What the commands share: their options, inputs, demos and printing."""
