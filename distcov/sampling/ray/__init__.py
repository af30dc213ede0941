"""Ray: starting it on loopback or joining a cluster, and the pool of rollout actors."""
