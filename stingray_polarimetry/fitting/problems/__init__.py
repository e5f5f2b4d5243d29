"""What a user asks to be fitted, once it is checked: data sets, a model, fixed values, priors."""
