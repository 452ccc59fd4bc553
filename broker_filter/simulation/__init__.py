"""True light curves of each class, and each survey's way of delivering them."""
