"""A decision that is continuous in its evidence."""


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, and 1 from `high` on."""
    return min(max((value - low) / (high - low), 0), 1)
