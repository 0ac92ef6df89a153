// Package target reads the file that describes an implementation under test to
// "mcptt conform" and "mcptt fuzz". docs/conform.md describes it.
package target

import (
	"crypto/tls"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
)

// A Target is an implementation under test, and how the tester meets it.
type Target struct {
	Tester Tester
	// Clear and Protected say which runs a case has: without protection, and with
	// XML encrypted and signed, floor control in SRTCP and speech in SRTP.
	Clear, Protected bool
	User             User
	Client           *Client // nil if no client is under test
	Server           *Server // nil if no server is
	Options          map[Option]bool
}

// A Tester is the tool's own end.
type Tester struct {
	Address netip.Addr // of this machine, as the target reaches it
	// The ports of the servers that the tool plays for a client. 0 is any free one.
	SIPPort, HTTPSPort, ProxyPort uint16
	Certificate                   *tls.Certificate // of those servers; nil for one made up
	Patience                      time.Duration    // how long an expected message may take
	Pause                         time.Duration    // before each message that the tool sends
}

// A User is who works the implementation.
type User struct {
	Program []string    // with its arguments; none for a person at the prompt
	Folder  string      // in which it runs: that of the file
	Lacks   []line.Word // indications that the implementation does not give
}

// A SIM holds the secrets of AKA.
type SIM struct{ K, OP [16]byte }

// Default returns what a file with only a version says, but with a client.
func Default() *Target {
	return &Target{
		Tester: Tester{Address: netip.AddrFrom4([4]byte{127, 0, 0, 1}), Patience: 5 * time.Second, Pause: 30 * time.Millisecond},
		Clear:  true, Protected: true, Client: defaultClient(), Options: map[Option]bool{},
	}
}

// Fixed reports whether the target has a port or an address that runs side by side would have to share.
func (t *Target) Fixed() bool {
	return t.Tester.SIPPort|t.Tester.HTTPSPort|t.Tester.ProxyPort != 0 || t.Client != nil && t.Client.SIP != "" || t.Server != nil &&
		t.Server.SIP != ""
}

// Multiplies reports whether each run has a program and ports of its own, so that runs can go side by side.
func (t *Target) Multiplies() bool { return len(t.User.Program) > 0 && !t.Fixed() }
