"""What `pellucid enhance` and `pellucid analyze` do: find the inputs, run each, and write what was asked."""
