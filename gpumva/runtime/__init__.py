"""What a run stands on: storage, ranks, threads, memory, the log and its findings."""
