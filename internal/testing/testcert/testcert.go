// Package testcert makes TLS certificates for tests, valid in real and in simulated time.
package testcert

import (
	"crypto/tls"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/selfsigned"
)

// New returns the configurations of a server with those names or IP addresses, and of a
// client that trusts only it.
func New(t testing.TB, names ...string) (server, client *tls.Config) {
	t.Helper()
	c, err := selfsigned.New(time.Unix(0, 0), time.Now().AddDate(20, 0, 0), names...)
	if err != nil {
		t.Fatal(err)
	}
	return selfsigned.Configs(c)
}
