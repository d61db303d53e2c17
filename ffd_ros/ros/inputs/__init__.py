"""From subscriptions to frames."""
