// Package field tests the real programs on a real network of Linux namespaces: a server and radios behind a
// router that masquerades, and a cluster with its etcd under faults. The tests have the tag field, and need root,
// iproute2, nftables, conntrack and etcd. docs/reliability.md has the method and the figures.
package field
