"""All that is kept in Redis: jobs, leases, datasets and queues; and the settings."""
