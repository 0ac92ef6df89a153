// Package conformance proves the client and the server against the conformance
// test cases of 3GPP TS 36.579-2 and ETSI TS 104 147-1 and 104 149-1. It holds
// only tests; docs/conformance.md has the method and the results.
package conformance
