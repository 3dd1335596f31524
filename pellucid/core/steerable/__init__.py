"""The multiscale oriented band filter behind the method `steerable`."""
