// Package server runs an MCPTT and MCData server: sockets, a clock and storage
// around the state machines of this module.
//
// [Start] runs every function in one process. [Config.Functions] picks some of them
// for a deployment that has the rest elsewhere.
package server
