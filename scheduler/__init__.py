"""The rounds, the rolling horizon and the pool of workers. They know a network only through its `Engine`."""
