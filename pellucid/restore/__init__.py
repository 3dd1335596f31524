"""The restoration methods: one module each, holding its parameter model, function and declaration."""
