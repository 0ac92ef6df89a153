package registration

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

// Upload asks for slow work: call [Upload.Run], on any goroutine, and hand in its result. It comes
// before each request that has the access token, if [Token] said that the signalling is protected.
type Upload struct {
	envelope      mikey.Envelope
	plain, sealed *callsetup.Request

	_ [0]func()
}

// Run adds the client-server key to the request, sealed for the server (TS 33.180 5.4). The
// request that then leaves must be protected under that key.
func (u *Upload) Run(rand io.Reader, now time.Time, csk mikey.Key, keys *mikey.Keyring) Event {
	if keys == nil || u.plain == nil {
		return Prepared{Upload: u, Err: errors.New("registration: there is no keyring, or no request")}
	}
	var err error
	u.sealed, err = authinfo.WithCSK(rand, now, u.plain, csk, keys, u.envelope)
	return Prepared{Upload: u, Err: err}
}

// prepared sends the request of an [Upload], unless its attempt was given up meanwhile.
func (m *Machine) prepared(ev Prepared) error {
	x := m.pending
	switch {
	case ev.Upload == nil || ev.Err == nil && ev.Upload.sealed == nil:
		return errors.New("registration: the upload was not run")
	case x == nil || x.upload != ev.Upload:
	case ev.Err != nil:
		m.pending = nil
		m.answered(x, &callsetup.Response{Status: 400, Reason: ev.Err.Error()})
	default:
		x.upload = nil
		m.emit(SendSIP{Output: callsetup.SendRequest{ID: m.lastID, Request: ev.Upload.sealed}})
	}
	return nil
}

// IsDownload reports whether a request brings a new CSK (TS 24.379 7.2.5).
func IsDownload(req *callsetup.Request) bool {
	_, isCSK := download(req)
	return isCSK
}

func download(req *callsetup.Request) (data []byte, isCSK bool) {
	part, found := req.Body.Find(mikey.ContentType)
	if !found || req.Method != callsetup.MethodMessage {
		return nil, false
	}
	data, _ = mikey.Unwrap(part.Data) // nothing does not parse
	m, err := mikey.Parse(data)
	return data, err == nil && m.CSBID.Purpose() == mikey.CSK
}

// OpenDownload returns the CSK in a request, which server must have signed just now. On
// an error, answer 488 with
// [callsetup.WarningKeyAuthentication].
func OpenDownload(now time.Time, req *callsetup.Request, keys *mikey.Keyring, guard *mikey.ReplayGuard, server string) (mikey.Key, error) {
	data, isCSK := download(req)
	if !isCSK || keys == nil || server == "" {
		return mikey.Key{}, errors.New("registration: there is no CSK, no keyring or no server")
	}
	opened, err := keys.Accept(now, data, mikey.Expected{Purpose: mikey.CSK, From: []string{server}, Replays: guard})
	if err != nil {
		return mikey.Key{}, fmt.Errorf("registration: CSK download: %w", err)
	}
	return opened.Key, nil
}
