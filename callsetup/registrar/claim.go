package registrar

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/xmlext"
)

// ErrTryLater is what a [TokenCheck] wraps if it cannot judge a token just now. The
// client is told to try again, and not that it is refused.
var ErrTryLater = errors.New("registrar: the token cannot be checked now")

var (
	errKeyUpload = errors.New("the CSK upload fails")
	errMalformed = errors.New("malformed body")
)

const maxClientID = 256

// A Holder is whom an access token was issued to.
type Holder struct {
	User, DataUser string
	Login          *Login // nil if the token can be neither revoked nor outlived
}

// A TokenCheck returns the holder of an access token that is authentic, has not
// expired, and has the scope of the service.
type TokenCheck func(token string, s callsetup.Service) (Holder, error)

// A Claim is a request for service authorisation on its way through [Check].
type Claim struct {
	request  *callsetup.Request
	register *parsedRegister // nil for a PUBLISH
	from     Origin
	publicID string
	held     *callsetup.Protection // from an earlier upload, for a request with none

	verified   bool
	err        error
	upload     *mikey.Opened
	protection *callsetup.Protection
	body       callsetup.Body // in the clear
	tokens     []token
	finished   bool
}

type token struct {
	Holder
	service  service
	clientID string
}

func hasToken(b callsetup.Body) bool {
	return authinfo.HasToken(b, callsetup.ServiceMCPTT) || authinfo.HasToken(b, callsetup.ServiceMCData)
}

func isSignatures(p callsetup.Part) bool {
	return strings.Contains(strings.ToLower(p.ContentType), "-signed+xml")
}

// Verify opens the request's CSK with the server's keys, which may be nil, and checks
// its tokens (TS 24.282 7.3.1A). It touches nothing but the claim. The error is for
// the log: the registrar refuses the request when it gets the claim back.
func (c *Claim) Verify(now time.Time, keys *mikey.Keyring, check TokenCheck) error {
	c.verified, c.err = true, c.openUpload(now, keys)
	if c.err == nil && !c.hidesSender() {
		c.err = c.readTokens(check)
	}
	return c.err
}

func (c *Claim) openUpload(now time.Time, keys *mikey.Keyring) error {
	part, found := c.request.Body.Find(mikey.ContentType)
	if !found || c.upload != nil {
		return nil
	}
	message, err := mikey.Unwrap(part.Data)
	if err == nil {
		// The guard is the registrar's, which asks it when the claim comes back.
		c.upload, err = cmp.Or(keys, &mikey.Keyring{}).Accept(now, message, mikey.Expected{Purpose: mikey.CSK, AnyAge: true})
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errKeyUpload, err)
	}
	if c.upload.From.Is(c.publicID) {
		c.upload.From.URI = c.publicID
	}
	return nil
}

// hidesSender reports that the upload names its sender only by UID (TS 33.180 5.2.6).
// The XML keys depend on the URI, which has to be looked for in the directory.
func (c *Claim) hidesSender() bool { return c.upload != nil && c.upload.From.URI == "" }

func (c *Claim) readTokens(check TokenCheck) (err error) {
	sealed := c.request.Body
	signed, encrypted := slices.ContainsFunc(sealed, isSignatures), isEncrypted(sealed)
	if c.upload != nil {
		// The client's first request shows which of the protections it is set up for.
		c.protection = &callsetup.Protection{
			Key: c.upload.Key, User: strings.Clone(c.upload.From.URI),
			NoIntegrity: !signed, NoConfidentiality: !encrypted,
		}
	} else if signed || encrypted {
		c.protection = c.held
	}
	c.body, err = c.protection.Unprotect(sealed)
	if err != nil {
		return err
	}
	for _, s := range []service{voiceService, dataService} {
		if !authinfo.HasToken(sealed, s.icsi()) {
			continue
		}
		outer, _ := authinfo.Read(sealed, s.icsi()) // it may be encrypted
		info, infoErr := authinfo.Read(c.body, s.icsi())
		switch {
		case infoErr != nil || len(info.ClientID) > maxClientID:
			return errMalformed
		case info.ClientID != "" && (outer.Token == xmlext.EncryptedText) != (outer.ClientID == xmlext.EncryptedText):
			return fmt.Errorf("%w: only one of the token and the client ID is encrypted", callsetup.ErrDecryption)
		}
		holder, refused := check(info.Token, s.icsi())
		err = cmp.Or(err, refused)
		if refused == nil {
			c.tokens = append(c.tokens, token{holder, s, strings.Clone(info.ClientID)})
		}
	}
	if len(c.tokens) > 0 { // a token that lacks one service still gives the other
		return nil
	}
	return err
}

func isEncrypted(b callsetup.Body) bool {
	return slices.ContainsFunc([]service{voiceService, dataService}, func(s service) bool {
		info, _ := authinfo.Read(b, s.icsi()) // an error is expected
		return info.Token == xmlext.EncryptedText
	})
}

// An approval is a user's right to services on one client.
type approval struct {
	user       *directory.User
	login      *Login
	clientID   string
	instance   string
	services   []service
	protection *callsetup.Protection
}

func (r *Function) checked(c *Claim) error {
	if c == nil || !c.verified || c.finished {
		return errors.New("registrar: the claim was not verified, or was handed in before")
	}
	if c.err == nil && c.hidesSender() {
		if r.findSender(c.upload) {
			c.verified = false
			r.emit(Check{c})
			return nil
		}
		c.err = errKeyUpload
	}
	c.finished = true
	switch a, refusal := r.approve(c); {
	case refusal != nil && refusal.Status == 488 && c.register == nil: // a PUBLISH gets 403 (TS 24.379 7.3.3 step 3)
		r.refuse(403, callsetup.WarningDecryption, "the CSK upload cannot be opened, or is stale or replayed")
	case refusal != nil:
		r.respond(refusal)
	case c.register != nil:
		r.registered(*c.register, a)
	default:
		r.authorisedByPublish(c, a)
	}
	return nil
}

func (r *Function) findSender(upload *mikey.Opened) bool {
	for _, u := range r.cfg.Directory.Users() {
		for _, id := range slices.Compact([]string{u.ID, u.DataID}) {
			if upload.From.Is(id) {
				upload.From.URI = id
				return true
			}
		}
	}
	return false
}

func (r *Function) refusalFor(err error) *callsetup.Response {
	switch {
	case errors.Is(err, errKeyUpload):
		return r.failure(488, callsetup.WarningKeyAuthentication, "the CSK upload cannot be opened, or its signer is unknown")
	case errors.Is(err, callsetup.ErrIntegrity):
		return r.refusal(403, callsetup.WarningIntegrity)
	case errors.Is(err, callsetup.ErrDecryption):
		return r.refusal(403, callsetup.WarningDecryption)
	case errors.Is(err, errMalformed):
		return r.failure(400, 0, "mcptt-info or mcdata-info cannot be read, or its client ID is too long")
	case errors.Is(err, ErrTryLater):
		return r.retryAfter(time.Second, "the access token cannot be checked now")
	}
	return r.unauthorised("the access token is not valid, has expired or is not for this service")
}

// approve checks that the tokens, the CSK and the SIP identity are all of one user.
func (r *Function) approve(c *Claim) (*approval, *callsetup.Response) {
	if c.err != nil {
		return nil, r.refusalFor(c.err)
	}
	a := &approval{protection: c.protection, instance: instanceIn(c.request.Header)}
	for _, t := range c.tokens {
		u := r.cfg.Directory.User(t.User)
		if t.service == dataService {
			u = r.cfg.Directory.DataUser(t.DataUser)
		}
		switch {
		case u == nil || u.Disabled:
			return nil, r.unauthorised("the access token's user is unknown or disabled")
		case a.user != nil && a.user != u:
			return nil, r.unauthorised("the access tokens are of different users")
		case a.login != nil && t.Login != nil && a.login.ID != t.Login.ID:
			// The binding will follow the first token's login, so this is the only check of the second's.
			if refusal := r.admission(directory.Client{User: u.ID, ID: a.clientID}, t.Login); refusal != nil {
				return nil, refusal
			}
		}
		a.user, a.clientID, a.services = u, cmp.Or(a.clientID, t.clientID), append(a.services, t.service)
		a.login = cmp.Or(a.login, t.Login)
	}
	owns := func(id string) bool {
		return a.user != nil && (identity(id) == identity(a.user.ID) || identity(id) == identity(a.user.DataID))
	}
	switch p := a.protection; {
	case a.user == nil:
		return nil, r.unauthorised("the request has no access token")
	case c.register != nil && !c.register.proven && !owns(c.publicID):
		return nil, r.unauthorised("the identity in To is not that of the access token's user")
	case p != nil && !owns(p.User):
		return nil, r.unauthorised("the CSK upload is not signed by the access token's user")
	case r.cfg.RequireProtection && (p == nil || p.NoIntegrity):
		return nil, r.failure(403, callsetup.WarningIntegrity, "this server requires a CSK and signed XML")
	case r.cfg.RequireProtection && p.NoConfidentiality:
		return nil, r.failure(403, callsetup.WarningDecryption, "this server requires encrypted XML")
	case c.upload != nil && !r.holds(c) && r.replays.Check(r.now, c.upload) != nil:
		return nil, r.failure(488, callsetup.WarningKeyAuthentication, "the CSK upload is stale or replayed")
	}
	return a, nil
}

// holds reports that an upload only repeats the CSK in force, from the same place.
// Some clients send their first I_MESSAGE with every refresh.
func (r *Function) holds(c *Claim) bool {
	if c.held == nil || !sameKey(c.held.Key, c.upload.Key) ||
		c.held.NoIntegrity != c.protection.NoIntegrity || c.held.NoConfidentiality != c.protection.NoConfidentiality {
		return false
	}
	if c.register == nil || c.register.proven {
		return true
	}
	own := r.find(c.register.contact)
	return own != nil && own.reachedBy(c.register.sentBy, c.register.origin)
}

func (r *Function) approveSubscriber(s *subscriber) *approval {
	u := r.cfg.Directory.User(s.User)
	if u == nil || u.Disabled {
		return nil
	}
	return &approval{user: u, services: []service{voiceService, dataService}}
}
