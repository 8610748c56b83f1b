"""Many scenarios of one problem: batches, devices, a cluster, and storage."""
