// Package radiosim has only tests: a seeded simulation of radios with no server, each with the machines of
// callsetup/offnetwork and floor, on a link that loses, reorders, hides radios from each other and splits.
// docs/off-network.md has the method and the figures.
package radiosim
