package server

import (
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// IdentityConfig says how users prove who they are. With the zero value only the holder
// of a token from [Server.IssueToken] gets in.
type IdentityConfig struct {
	Accounts []Account
	// KeptHashes says that the program keeps its password hashes, and does not make them anew for each
	// start. A hash that differs from the last run's is then a changed password, as for [Server.SetAccount].
	// Otherwise it ends only the user's refresh tokens.
	KeptHashes bool
	// Apps are the programs that users log in from. None means the client ID "mcptt"
	// with the redirect URI http://127.0.0.1/callback, which is what package client
	// uses. The first is named in the initial configuration.
	Apps []App
	// The lifetimes of access and refresh tokens. Zero means an hour and 7 days.
	TokenLifetime, RefreshLifetime time.Duration
	// TokenOverrun is how long a client that has registered by its access token alone stays in service once that
	// has expired. It then has a minute to bring another. Set it to ride out the loss of an outside Issuer.
	TokenOverrun time.Duration

	// Issuer is the URL of an OpenID Connect provider to trust instead of running one. Its
	// access tokens must be signed JWTs with scope and mcptt_id or mcdata_id (TS 33.180 B.2.2).
	Issuer       string
	Audience     string       // if set, Issuer's tokens must have it
	IssuerClient *http.Client // nil dials with Config.Dial and trusts the system's roots

	// Subscribers are the SIP identities that have to answer a digest or AKA challenge.
	// Unless SubscribersOnly is set, any other user may register their own MCPTT or MCData
	// ID by their access token alone.
	Subscribers     []Subscriber
	SubscribersOnly bool
	// IPsec, if set, is offered to the subscribers with a SIM who ask for a security agreement.
	// SetAssociations must then hand what is agreed to the host's IPsec before it returns. It
	// holds up all signalling meanwhile, and must not call the server.
	IPsec           *registrar.IPsec
	SetAssociations func(registrar.SetAssociations)
	// Peers are the addresses of an IMS core. Their third-party REGISTER and
	// P-Asserted-Identity are believed, and nobody else's.
	Peers []netip.Prefix
	// SIPProxy is where the initial configuration tells clients to send SIP. Empty means
	// to this server: by TLS if it listens for that, and otherwise by TCP.
	SIPProxy string

	MaxRegistrations  int // zero means 100,000
	MaxClientsPerUser int // zero means 8

	Protection Protection
	// KMS replaces the one that is made from the master secrets in the store, with a key
	// period of KeyPeriod. Zero means 30 days.
	KMS       *kms.KMS
	KeyPeriod time.Duration
	// With an outside KMS, KMSURL is where clients find it, and Keyring returns this
	// server's current keys: for its two PSIs, and for "sip:gms@" and "sip:cms@" at its
	// domain. Keyring is called often, from any goroutine, and must not wait.
	KMSURL  string
	Keyring func() (*mikey.Keyring, error)
}

// An Account lets a user log in.
type Account struct {
	User         string // MCPTT ID, which also serves as a login name
	Name         string // another login name, such as "alice"
	PasswordHash string // bcrypt, as from [HashPassword]
	// KMSSecurity, if set, wraps the user's keys on their way from the KMS.
	KMSSecurity *kms.Security
}

// An App is an OAuth client. It has no secret: PKCE protects its codes.
type App struct {
	ID           string
	RedirectURIs []string // one on a loopback address matches with any port
}

// A Subscriber is a SIP identity with its digest or AKA credentials.
type Subscriber = registrar.Subscriber

// Protection is a server's stand on the protection of signalling and floor control.
type Protection uint8

// The stands.
const (
	ProtectionOffered  Protection = iota // clients are told to use it, and those that do not are served
	ProtectionRequired                   // clients without it are refused, and so are ad hoc calls in the clear
	ProtectionOff                        // clients are told not to use it
)

func (p Protection) String() string {
	if p > ProtectionOff {
		return fmt.Sprintf("Protection(%d)", uint8(p))
	}
	return [...]string{"offered", "required", "off"}[p]
}

// HashPassword returns an [Account.PasswordHash]. A password has at most 72 octets.
func HashPassword(password string) (string, error) {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	if err != nil {
		return "", fmt.Errorf("server: %w", err)
	}
	return string(hash), nil
}

// DigestHash returns a Subscriber's DigestHash, where domain is [Config.Domain]. It is
// quick to attack, so the password should be random, and no login password.
func DigestHash(privateID, domain, password string) string {
	return registrar.DigestHash(privateID, domain, password)
}
