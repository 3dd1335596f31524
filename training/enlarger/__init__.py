"""The network behind `upscale`."""
