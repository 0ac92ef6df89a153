package partner

import (
	"errors"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
)

// Config sets up any of the machines. Each numbers its own dialogs, so give each its own OpenPorts.
type Config struct {
	// Config is that of this server alone. Its PSI is also the one that peers send to for our users.
	participating.Config
	// ControllingPSI is the one that peers send to for the calls that we host.
	ControllingPSI string
	Routes         Routes // nil means that there is no peer
}

func (cfg *Config) defaultRoutes() {
	if cfg.Routes == nil {
		cfg.Routes = &Table{}
	}
}

// complete is for the machines that take part in calls.
func (cfg *Config) complete() error {
	cfg.defaultRoutes()
	if cfg.PSI == "" || cfg.Host == "" || cfg.Directory == nil ||
		cfg.Clients == nil || cfg.IsAffiliated == nil || cfg.OpenPorts == nil || cfg.Rand == nil {
		return errors.New("partner: Config needs PSI, Host, Directory, Clients, IsAffiliated, OpenPorts and Rand")
	}
	return nil
}

// authenticate returns the peer of a link, if a request asserts that peer's PSI for the
// function that sends it (TS 24.379 6.3.2.1.3, 6.3.3.1.11).
func (cfg *Config) authenticate(link directory.Client, h callsetup.Header, psi func(*Peer) string) (*Peer, *controlling.Refusal) {
	p := cfg.Routes.Peer(link.ID)
	if p == nil {
		return nil, notAllowed("an unknown partner")
	}
	if asserted, err := h.Address(assertedIdentity); err != nil || bareURI(asserted.URI) != psi(p) {
		return nil, notAllowed("an asserted identity that is not the partner's")
	}
	return p, nil
}

// user returns one of our own users who is in service, or nil.
func (cfg *Config) user(id string) *directory.User {
	if u := cfg.Directory.User(id); u != nil && !u.Disabled && cfg.Routes.Home(id) == nil {
		return u
	}
	return nil
}

// admitCall checks what a peer asks of one of our users against the policy for that user.
func admitCall(p *Peer, user string, private bool, h callsetup.Header) *controlling.Refusal {
	switch policy, opened := p.Opened[user]; {
	case !opened, private && !policy.PrivateCall:
		return notAllowed(notOpened)
	case answerMode(h, privAnswerMode) == "auto" && !policy.ForcedAnswer:
		return refusal(403, callsetup.WarningForcedAnswerBarred)
	}
	return nil
}
