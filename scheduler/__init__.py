"""The rounds of the coordinator, the rolling horizon and the pool of workers."""
