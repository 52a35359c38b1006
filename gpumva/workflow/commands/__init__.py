"""The work behind the commands: the config file, the runs that it describes, the demo and the timed iterations."""
