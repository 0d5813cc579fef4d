"""The shipped definitions, and how users' own are laid over them."""
