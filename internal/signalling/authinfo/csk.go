package authinfo

import (
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mikey"
)

// WithCSK returns a copy of a request that carries the client-server key, sealed for the server (TS 33.180 5.4).
func WithCSK(rand io.Reader, now time.Time, req *callsetup.Request, csk mikey.Key, keys *mikey.Keyring, e mikey.Envelope,
) (*callsetup.Request, error) {
	message, err := keys.Seal(rand, now, csk, e)
	if err != nil {
		return nil, err
	}
	body := append(slices.Clone(req.Body), KeyPart(message))
	return &callsetup.Request{Method: req.Method, URI: req.URI, Header: req.Header, Body: body}, nil
}
