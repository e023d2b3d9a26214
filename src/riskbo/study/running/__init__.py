"""Where evaluations run: in this process, on local workers, on an executor or on a cluster."""
