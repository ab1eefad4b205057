"""How a cycle answers a perturbation: response curves, tensors and isochrons."""
