"""A single daemon's log and snapshot store: the journal and the checkpoint in its state folder."""
