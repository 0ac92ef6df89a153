// Package faults holds only tests: our clients against our server on loopback sockets,
// while something goes wrong. Each test's server is a process of its own, so that it can
// be killed, refused disk space, and measured alone.
package faults
