"""What the log and the snapshot store hold, and what the pipeline needs of them.

There are two implementations: `service/state` on local files, and `service/cluster/store` on NATS
JetStream.
"""
