package registration

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

// Upload returns the body of a [Send] that authorises: under p, and with p's key sealed
// for the server (TS 33.180 5.4). The envelope's From may be left empty.
func Upload(rand io.Reader, now time.Time, body callsetup.Body, p *callsetup.Protection, keys *mikey.Keyring, e mikey.Envelope) (callsetup.Body, error) {
	e.From = p.User
	message, err := keys.Seal(rand, now, p.Key, e)
	if err != nil {
		return nil, err
	}
	return p.Protect(rand, append(slices.Clone(body), authinfo.KeyPart(message)))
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
// an error, answer 488 with warning 136.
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
