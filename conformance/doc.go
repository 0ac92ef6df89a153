// Package conformance runs the conformance cases of 3GPP TS 36.579-2 and ETSI TS 104 147-1
// and 104 149-1 in a Go project's own tests, against its MCPTT client or server. It does what
// "mcptt conform" does, on real sockets and the real clock.
//
// docs/conform.md describes the target file and the line protocol. docs/conformance.md has
// the method, and this library's results.
package conformance
