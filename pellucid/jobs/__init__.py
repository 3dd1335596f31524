"""Jobs: their records in Redis and their files in a store, shared by the API and the worker."""
