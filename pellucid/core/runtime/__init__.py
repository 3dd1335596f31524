"""How numeric code is compiled, spread over the cores, followed and stopped."""
