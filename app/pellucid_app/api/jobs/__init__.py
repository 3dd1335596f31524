"""A job as the API sees it, from its submission to its downloads and its webhook."""
