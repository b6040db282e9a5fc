"""How the latent path moves."""
