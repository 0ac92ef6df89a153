package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/mikey"
)

// DocumentServerConfig configures how documents are fetched and kept up to date. With the
// zero value the client follows its configuration at the CMS, and the groups of its user
// profile at the GMS, as far as the initial configuration names those servers. What is
// fetched replaces what [Config.Documents] and [Config.Keys] supply.
type DocumentServerConfig struct {
	// NoCMS and NoGMS leave that server alone, for a caller who supplies its documents.
	NoCMS, NoGMS bool
	// Groups are followed beside those of the user profile.
	Groups []string
	// ProfileIndex selects the user profile. Nil means the initial configuration's, or 0.
	ProfileIndex *uint8
	// GroupKeySigner is who must have signed group keys. The default is the GMS's URI.
	GroupKeySigner string
	// ClearUnlessStated takes a group for unprotected if the client has no key of it and its
	// document is silent on protection. The standard has such a group protected, but some
	// servers that have no keys leave the element out.
	ClearUnlessStated bool
	// Recheck is how often the subscriptions are refreshed, in case a server has lost one.
	// The default is 15 minutes, or never if Identity.KeepAlive is negative.
	Recheck time.Duration
}

// DocumentChanged says that a document or a group's keys have come from a server and are
// in force, or that a group is no longer the user's. See [Client.Documents].
type DocumentChanged struct {
	Kind    config.AUID // UEConfigAUID, UserProfileAUID, ServiceConfigAUID, GroupAUID or GroupKeysAUID
	Group   string
	Removed bool
}

// DocumentFailed says that documents or keys could not be had. Those in force stay, and the
// client tries again by itself.
type DocumentFailed struct {
	Group string // empty if it is not about one group
	Err   error  // a [*StepError]
}

func (DocumentChanged) event() {}
func (DocumentFailed) event()  {}

type documentState struct {
	machine *documents.Machine // nil until first needed
	driver  *driver.Driver[documents.Event, documents.Output]
	token   string         // the last that a SUBSCRIBE took
	csk     *mikey.Key     // that the servers were given
	ring    *mikey.Keyring // that the machine knows of

	running, starting bool
	result            error // of the last start
	onStarted         waiters
}

func (c *Client) startDocuments() error {
	c.hooks.authorised.add(c.subscribeToDocuments)
	c.hooks.prepared = append(c.hooks.prepared, c.awaitDocuments)
	c.hooks.rekeyed.add(func() { c.later(c.documentKeysChanged) })
	c.hooks.closing = append(c.hooks.closing, func(context.Context) { c.do(c.stopDocuments) })
	return nil
}

// FetchDocuments is the last step of [Client.Start] alone, for a client that is authorised
// in some other way. It logs in and gets identity keys unless it has them, subscribes, and
// returns once the documents and group keys are in force. They are then kept up to date.
func (c *Client) FetchDocuments(ctx context.Context) error {
	cfg, loggedIn := c.cfg, false
	c.do(func() { cfg.Documents, cfg.User, loggedIn = c.docs, c.user, c.identity.tokens != nil })
	if !loggedIn {
		if err := c.logIn(ctx, &cfg); err != nil {
			return err
		}
	}
	if err := c.getKeys(ctx, &cfg); err != nil {
		return err
	}
	err := c.act(func() error {
		if c.keys.media.CSK() == nil && c.keys.ring != nil && c.wantsProtection() {
			key, _ := mikey.NewKey(rand.Reader, mikey.CSK) // the system's randomness does not fail
			_ = c.setKeys(Keys{CSK: &key})                 // it has a secret
		}
		c.subscribeToDocuments()
		return nil
	})
	if err != nil {
		return err
	}
	return stepError(StepDocuments, "", c.awaitDocuments(ctx))
}

func (c *Client) subscribeToDocuments() {
	d, own := &c.documents, c.cfg.DocumentServers
	if d.machine == nil {
		initial := *c.docs.initial()
		if own.NoCMS {
			initial.CMSRoot = ""
		}
		if own.NoGMS {
			initial.GMSRoot = ""
		}
		if own.Recheck == 0 {
			own.Recheck = min(c.cfg.Identity.KeepAlive, 0)
		}
		d.machine, d.result = documents.NewMachine(documents.Config{
			User: c.user, InstanceID: cmp.Or(c.cfg.InstanceID, c.cfg.ClientID), Contact: c.contact(), Initial: &initial,
			ProfileIndex: own.ProfileIndex, GroupKeySigner: own.GroupKeySigner, Recheck: own.Recheck, Rand: rand.Reader,
			HideIdentities: c.cfg.Identity.HideIdentities,
		})
		if d.result == nil {
			d.driver = drive(c, c.stack(), d.machine, c.carryOutDocuments)
		}
	}
	if d.machine == nil || c.closing {
		return
	}
	start := documents.Start{Groups: slices.Clone(own.Groups), Keys: c.keys.ring != nil}
	if profile := c.docs.Profile; profile != nil && (own.NoCMS || c.docs.initial().CMSRoot == "") {
		for _, g := range profile.Groups {
			start.Groups = append(start.Groups, g.URI)
		}
	}
	d.running, d.starting, d.csk, d.ring = true, true, c.keys.media.CSK(), c.keys.ring
	c.tellDocuments(start)
}

func (c *Client) awaitDocuments(ctx context.Context) error {
	d := &c.documents
	err := c.await(ctx, func(done func(error)) error {
		if d.starting {
			d.onStarted = append(d.onStarted, done)
		} else {
			done(d.result)
		}
		return nil
	})
	if err != nil {
		c.do(func() {
			if c.identity.status.State == Offline || c.identity.status.State == Starting {
				c.stopDocuments()
			}
		})
	}
	return err
}

func (c *Client) stopDocuments() {
	if d := &c.documents; d.running {
		d.running = false
		c.tellDocuments(documents.Stop{})
		c.documentsStarted(ErrClosed)
	}
}

func (c *Client) documentsStarted(err error) {
	d := &c.documents
	d.starting, d.result = false, err
	d.onStarted.wake(err)
}

// documentKeysChanged gives the servers a new CSK, unless a new authorisation is about to.
func (c *Client) documentKeysChanged() {
	d := &c.documents
	if !d.running {
		return
	}
	if d.ring == nil && c.keys.ring != nil {
		c.subscribeToDocuments() // now to the keys too
	} else if d.ring != c.keys.ring {
		d.ring = c.keys.ring
		c.tellDocuments(documents.KeysRenewed{})
	}
	id := func(k *mikey.Key) mikey.KeyID { return cmp.Or(k, new(mikey.Key)).ID }
	if id(d.csk) != id(c.keys.media.CSK()) && c.identity.offered == nil {
		d.csk = c.keys.media.CSK()
		c.tellDocuments(documents.Refresh{})
	}
}

// missGroupKey is told of speech under a key that the client lacks.
func (c *Client) missGroupKey() {
	if c.documents.running {
		c.later(func() { c.tellDocuments(documents.KeyMissed{}) })
	}
}

func (c *Client) tellDocuments(ev documents.Event) { c.documents.driver.Tell(ev) }

func (c *Client) carryOutDocuments(o documents.Output) {
	switch o := o.(type) {
	case *documents.Subscribe:
		c.prepareSubscription(o)
	case *documents.Fetch:
		c.spawn(func(ctx context.Context) { c.fetchDocument(ctx, o) })
	case *documents.Open:
		ring := c.keys.ring
		c.spawn(func(context.Context) {
			opened := o.Run(ring)
			c.whileOpen(func() { c.tellDocuments(opened) })
		})
	case documents.Changed:
		c.takeDocument(o)
	case documents.Rekeyed:
		_ = c.setKeys(Keys{Groups: map[string][]mikey.Key{o.Group: o.Keys}}) // each has a secret
		c.emit(DocumentChanged{Kind: config.GroupKeysAUID, Group: o.Group})
	case documents.Removed:
		c.forgetGroup(o.Group)
		c.emit(DocumentChanged{Kind: config.GroupAUID, Group: o.Group, Removed: true})
	case documents.Ready:
		c.documentsStarted(nil)
	case documents.Failed:
		failure := stepError(StepDocuments, o.Server, publicError(o.Err))
		c.log.Warn("documents are missing", "group", o.Group, "error", failure)
		c.emit(DocumentFailed{o.Group, failure})
		if o.Fatal {
			c.documentsStarted(failure)
		}
	}
}

func (c *Client) takeDocument(o documents.Changed) {
	changed, docs := DocumentChanged{Kind: config.UEConfigAUID}, Documents{UE: o.UE, Profile: o.Profile, Service: o.Service}
	switch {
	case o.Profile != nil:
		changed.Kind = config.UserProfileAUID
	case o.Service != nil:
		changed.Kind = config.ServiceConfigAUID
	case o.Group != nil:
		changed.Kind, changed.Group, docs.Groups = config.GroupAUID, o.Group.URI, []*config.Group{o.Group}
	}
	if err := c.configure(docs); err != nil {
		c.log.Error("putting a document in force", "error", err)
	}
	c.emit(changed)
}

// prepareSubscription gets a token and seals the CSK without the lock.
func (c *Client) prepareSubscription(o *documents.Subscribe) {
	d := &c.documents
	csk, ring, refused := c.keys.media.CSK(), c.keys.ring, ""
	if o.Refused {
		refused = d.token
	}
	c.spawn(func(ctx context.Context) {
		token, err := c.accessToken(ctx, refused)
		var prepared documents.Event = documents.Prepared{Subscribe: o, Err: err}
		if err == nil {
			prepared = o.Run(rand.Reader, time.Now(), token, csk, ring)
		}
		c.whileOpen(func() {
			d.token = cmp.Or(token, d.token)
			c.tellDocuments(prepared)
		})
	})
}

func (c *Client) fetchDocument(ctx context.Context, f *documents.Fetch) {
	header := http.Header{"Accept": {f.Accept}}
	if f.IfNoneMatch != "" {
		header.Set("If-None-Match", f.IfNoneMatch)
	}
	res, err := c.fetch(ctx, http.MethodGet, f.URL, header, nil)
	if err == nil {
		f.Take(res.xcap())
	}
	c.whileOpen(func() { c.tellDocuments(documents.Fetched{Fetch: f, Err: err}) })
}

func (r *webResponse) xcap() documents.Response {
	return documents.Response{
		Status: r.status, ContentType: r.header.Get("Content-Type"), ETag: r.header.Get("ETag"), Body: r.body, Proxy: r.proxy,
	}
}

// publicError turns an XCAP server's refusal into the error that callers can name.
func publicError(err error) error {
	if refusal, ok := errors.AsType[*documents.Refusal](err); ok {
		return &HTTPError{Status: refusal.Status, Text: refusal.Text, Conflict: refusal.Conflict, Proxy: refusal.Proxy}
	}
	return err
}
