"""The default method: it measures, plans ordinary steps, checks what they did, and reports all three."""
