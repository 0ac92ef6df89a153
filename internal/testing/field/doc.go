// Package field tests the real programs on a real network of Linux namespaces: a server and radios behind a
// router that masquerades, a cluster with its etcd under faults, and radios on a bridge with no server. The tests have the tag field,
// and need root, iproute2, nftables, conntrack, tcpdump, editcap and etcd. docs/reliability.md has the method and the figures.
package field
