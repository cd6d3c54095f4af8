"""Alerts: rules turn the job's topics into incidents, and couriers take them to webhooks."""
