"""The benchmark. Every measurement is a process of its own, so that its peak memory is its own too."""
