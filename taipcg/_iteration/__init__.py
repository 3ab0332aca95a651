"""Preconditioned conjugate gradients on the device, and the rules that stop them."""
