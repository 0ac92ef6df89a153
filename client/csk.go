package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mikey"
)

// wantsProtection reports whether the initial configuration leaves either protection on.
func (c *Client) wantsProtection() bool {
	initial := c.docs.initial()
	return *cmp.Or(initial.Integrity, new(true)) || *cmp.Or(initial.Confidentiality, new(true))
}

// uploadCSK seals the CSK for a request that authorises. Each outage gets a new CSK, since a server
// that has restarted would count SRTCP packets from zero again. Calls keep the old one
// until the server has the new.
func (c *Client) uploadCSK(upload *registration.Upload, tell func(registration.Event)) {
	id := &c.identity
	if id.offered == nil {
		key, _ := mikey.NewKey(rand.Reader, mikey.CSK) // the system's randomness does not fail
		id.offered = &key
		if c.keys.media.CSK() == nil {
			_ = c.setKeys(Keys{CSK: &key}) // it has a secret
		} else {
			c.keys.offeredCSKs = append(c.keys.offeredCSKs, key)
		}
	}
	csk, ring := *id.offered, c.keys.ring
	c.spawn(func(context.Context) {
		prepared := upload.Run(rand.Reader, time.Now(), csk, ring)
		c.whileOpen(func() { tell(prepared) })
	})
}

// sendRegistration is send, but protects a request that uploads a CSK under that key.
func (c *Client) sendRegistration(req *callsetup.Request, done func(*callsetup.Response)) {
	if _, uploads := req.Body.Find(mikey.ContentType); !uploads || c.identity.offered == nil {
		c.send(req, done)
		return
	}
	protection := c.protection()
	protection.Key = *c.identity.offered
	body, err := protection.Protect(rand.Reader, req.Body)
	if err != nil {
		c.later(func() { done(&callsetup.Response{Status: 400, Reason: err.Error()}) })
		return
	}
	sealed := &callsetup.Request{Method: req.Method, URI: req.URI, Header: req.Header, Body: body}
	c.ua.Send(sealed, sipua.Flow{}, c.onResponse(req, func(res *callsetup.Response) {
		if res.Success() {
			_ = c.setKeys(Keys{CSK: &protection.Key}) // it has a secret
		}
		done(res)
	}))
}

// takeCSK puts in force a CSK that the server sends unasked (TS 24.379 7.2.5).
func (c *Client) takeCSK(in *sipua.Incoming) bool {
	if !registration.IsDownload(in.Request) {
		return false
	}
	server := c.server
	if in.Header.Service() == callsetup.ServiceMCData {
		server = c.identity.dataServer
	}
	key, err := registration.OpenDownload(time.Now(), in.Request, c.keys.ring, &c.keys.replay, server)
	if err == nil {
		err = c.keys.media.ReplaceCSK(time.Now(), key)
		c.hooks.rekeyed.run()
	}
	res := &callsetup.Response{Status: 200}
	if err != nil {
		c.log.Warn("CSK refused", "error", err)
		res.Status = 488
		res.Header.Add("Warning", callsetup.Warning{Code: callsetup.WarningKeyAuthentication, Host: c.ua.Addr().Addr().String()}.String())
	}
	in.Respond(res)
	return true
}
