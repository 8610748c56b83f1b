"""Many scenarios of one problem: batches, devices, clusters and storage."""
