"""The benchmark. Each measurement runs in a separate process, so that its peak memory can be read."""
