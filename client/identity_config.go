package client

import (
	"context"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// IdentityConfig configures login, keys, registration and service authorisation.
// InitialConfigURL, Username and Password are all that [Connect] needs.
//
// A step is left out if its result is supplied: the initial configuration by
// Documents.Initial, the login by Token, the KMS by Keys.Ring, and REGISTER by Registered.
type IdentityConfig struct {
	// InitialConfigURL is that of the document, and not only of its server. "mcptt serve" has it at
	// /xcap-root/org.3gpp.mcptt.ue-init-config/users/sip:default/default.
	InitialConfigURL string
	// OtherInitialConfigURLs are those of the system's other nodes. The client starts at the first
	// that answers, and moves to another when its own fails. SIP moves too, unless Config.Proxy is set.
	OtherInitialConfigURLs []string
	Username, Password     string // for the identity server's login form

	// Browser replaces the filling in of that form. It shows the user a URL, and returns
	// the one below RedirectURI that they are sent to in the end.
	Browser func(ctx context.Context, url string) (redirect string, err error)
	// Token replaces the login. It is asked for an access token at each use. If refused is
	// not empty, a server has turned that token down. See [Login.Token].
	Token func(ctx context.Context, refused string) (string, error)

	// Issuer, if set, is the OpenID Connect provider to discover. Its endpoints replace
	// those of the initial configuration, and its ID tokens are checked against its keys.
	Issuer string
	// AppID is the OAuth client ID. The default is the initial configuration's, or "mcptt".
	AppID, AppSecret string
	RedirectURI      string   // the default is http://127.0.0.1/callback; nothing listens there
	Scopes           []string // the default is "openid" and those of TS 33.180 for the services in use

	KMS         string        // its URL; the default is the initial configuration's
	KMSSecurity *kms.Security // the transport key, if the KMS wraps keys
	// HideIdentities keeps the MCPTT ID out of the CSK upload (TS 33.180 5.2.6).
	HideIdentities bool
	// AllowPlainHTTP lets passwords, tokens and keys leave this host without TLS.
	AllowPlainHTTP bool

	// SIP answers challenges. Its PrivateID defaults to the SIP identity without "sip:".
	// All SIP waits while a SIM is asked.
	SIP SIPCredentials
	// Registered says that another SIP stack holds the registration.
	Registered bool
	// AuthorizeByPublish keeps the token out of the REGISTER.
	AuthorizeByPublish bool
	// RegistrationLifetime is what to ask the registrar for. The default is 600,000 s.
	RegistrationLifetime time.Duration
	// KeepAlive is the time within which an idle client finds out that the server has lost it,
	// and gets back: it checks 6 s before each period ends. The default is 30 s, and a negative
	// one means never.
	KeepAlive time.Duration

	// The client is authorised for MCData too if it has an MCData ID and a server for it.
	// The defaults come from the login and the initial configuration.
	DataUser, DataServer string
	NoData               bool
}

// Format prints no secret.
func (c IdentityConfig) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "{%s %s [secret]}", c.InitialConfigURL, c.Username)
}

// A Step is a part of starting up.
type Step uint8

// The steps, in their order.
const (
	StepInitialConfig Step = iota + 1
	StepLogin
	StepKeys
	StepRegistration
	StepAuthorization
	StepDocuments
)

func (s Step) String() string {
	if s < StepInitialConfig || s > StepDocuments {
		return fmt.Sprintf("Step(%d)", uint8(s))
	}
	return [...]string{"initial configuration", "login", "key management", "SIP registration", "service authorisation", "documents"}[s-1]
}

// A StepError says which step failed, and at which server.
type StepError struct {
	Step   Step
	Server string // a URL or a SIP URI; empty if none is configured
	Err    error
}

func (e *StepError) Error() string {
	if e.Server == "" {
		return fmt.Sprintf("client: %v: %v", e.Step, e.Err)
	}
	return fmt.Sprintf("client: %v at %s: %v", e.Step, e.Server, e.Err)
}

func (e *StepError) Unwrap() error { return e.Err }

// A State says whether a client can be used.
type State uint8

// The states.
const (
	Offline State = iota // not started, failed to start, or closed
	Starting
	Ready
	Healing // was ready, and tries again by itself
)

func (s State) String() string {
	if s > Healing {
		return fmt.Sprintf("State(%d)", uint8(s))
	}
	return [...]string{"offline", "starting", "ready", "healing"}[s]
}

// A Status is a client's state, and the event that tells of each change and each failed attempt.
type Status struct {
	State   State
	Err     error     // why it is not ready: a [*StepError]
	RetryAt time.Time // while Healing
}

func (Status) event() {}

// SIPCredentials prove a SIP identity: by a password (RFC 3261 22.4) or a SIM (RFC 3310).
type SIPCredentials struct {
	PrivateID string // the digest user name
	Password  string
	SIM       aka.SIM
}

// Format prints only the PrivateID.
func (c SIPCredentials) Format(f fmt.State, verb rune) { c.credentials().Format(f, verb) }

func (c SIPCredentials) credentials() registration.Credentials {
	return registration.Credentials{PrivateID: c.PrivateID, Password: c.Password, SIM: c.SIM}
}

// ErrSIPCredentials is the error for a SIP challenge that [IdentityConfig.SIP] cannot answer.
var ErrSIPCredentials = registration.ErrCredentials
