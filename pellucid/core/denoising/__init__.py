"""Where every denoiser starts and ends: components with their noise, and estimates with their error."""
