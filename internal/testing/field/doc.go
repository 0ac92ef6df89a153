// Package field tests "mcptt serve" and "mcptt client" on a real network: Linux namespaces
// joined by a router that masquerades. The tests have the tag field, and need root, iproute2,
// nftables and conntrack. docs/reliability.md has the method and the figures.
package field
