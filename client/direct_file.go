package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/mcast"
	"github.com/go-mcptt/mcptt/internal/radiofile"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	// saveDelay gathers documents, which come in bursts.
	saveDelay = 500 * time.Millisecond
	// serverPatience is how long a client that could start from its file waits for a server.
	serverPatience = 10 * time.Second
	// serverSearch is the pause between its later attempts.
	serverSearch = 15 * time.Second
)

// directFile is the state of [DirectConfig.File].
type directFile struct {
	ring   *mikey.Keyring // as it was loaded, and so still to be renewed
	groups []string       // that were loaded
	dirty  bool

	saving sync.Mutex // taken before the client's lock, so that the file is written in order
}

// loadFile returns nil if there is none yet.
func (cfg *Config) loadFile() (*radiofile.State, error) {
	if cfg.Direct == nil || cfg.Direct.File == "" {
		return nil, nil
	}
	s, err := radiofile.Load(cfg.Direct.File)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err == nil && cfg.User != "" && cfg.User != s.User:
		return nil, fmt.Errorf("%s is the file of %s, not %s", cfg.Direct.File, s.User, cfg.User)
	}
	return s, err
}

// restore puts what the file holds in force. The configuration's documents and keys follow, and outrank it.
func (c *Client) restore() error {
	s, err := c.cfg.loadFile()
	if s == nil {
		return err
	}
	c.cfg.User, c.direct.dataUser = s.User, s.DataUser
	c.docs = Documents{s.Initial, s.UE, s.Profile, s.Service, s.Groups}
	c.keys.peers.domains, c.keys.peers.byDomain = s.PeerDomains, s.PeerKMSs
	c.direct.file.ring = s.Ring
	for _, g := range s.Groups {
		if c.cfg.Documents.Group(g.URI) == nil && !slices.Contains(c.cfg.DocumentServers.Groups, g.URI) {
			c.direct.file.groups = append(c.direct.file.groups, g.URI)
		}
	}
	return c.setKeys(Keys{Ring: s.Ring, Groups: s.GroupKeys})
}

func (c *Client) keepFile() {
	if c.cfg.Direct.File == "" {
		return
	}
	f := &c.direct.file
	due := c.newAlarm(func() { c.spawn(c.saveFile) })
	changed := func() {
		if !f.dirty {
			f.dirty = true
			due.set(time.Now().Add(saveDelay), true)
		}
	}
	c.hooks.configured.add(changed)
	c.hooks.rekeyed.add(changed)
	if given := c.cfg; given.Keys.Ring != nil || len(given.Keys.Groups)+len(given.Documents.Groups) > 0 {
		changed()
	}
	c.hooks.prepared = append(c.hooks.prepared, func(ctx context.Context) error {
		c.whileOpen(func() {
			c.forgetLeftGroups()
			changed()
		})
		c.saveFile(ctx)
		return nil
	})
	c.hooks.closing = append(c.hooks.closing, c.saveFile)
}

// forgetLeftGroups drops those from the file that the user was taken out of while the client was away.
func (c *Client) forgetLeftGroups() {
	f, profile := &c.direct.file, c.docs.Profile
	for _, id := range f.groups {
		if profile != nil && !slices.ContainsFunc(profile.Groups, func(g config.GroupEntry) bool { return g.URI == id }) {
			c.forgetGroup(id)
		}
	}
	f.groups = nil
}

// saveFile runs without the lock.
func (c *Client) saveFile(context.Context) {
	f := &c.direct.file
	f.saving.Lock()
	defer f.saving.Unlock()
	s := read(c, func() *radiofile.State {
		dirty := f.dirty
		f.dirty = false
		if !dirty || c.user == "" {
			return nil
		}
		d, keys := c.docs, map[string][]mikey.Key{}
		for id := range c.keys.media.Groups() {
			keys[id] = c.keys.media.Group(id)
		}
		return &radiofile.State{
			User: c.user, DataUser: c.direct.dataUser, Initial: d.Initial, UE: d.UE, Profile: d.Profile, Service: d.Service, Groups: d.Groups,
			Ring: c.keys.ring, GroupKeys: keys, PeerDomains: c.keys.peers.domains, PeerKMSs: maps.Clone(c.keys.peers.byDomain),
		}
	})
	if s == nil {
		return
	}
	if err := s.Save(c.cfg.Direct.File); err != nil {
		c.log.Error("documents and keys are not kept", "error", err)
		c.emit(DocumentFailed{Err: stepError(StepDocuments, c.cfg.Direct.File, err)})
	}
}

// connectOrRestore is [Connect] for a client that can start from its file.
func connectOrRestore(ctx context.Context, cfg Config, kept *radiofile.State) (*Client, error) {
	limited, cancel := context.WithTimeout(ctx, serverPatience)
	defer cancel()
	c, cause := connectToNodes(limited, cfg)
	if cause == nil || !anotherNodeMayDo(cause) || errors.Is(ctx.Err(), context.Canceled) {
		return c, cause
	}
	ctx = context.WithoutCancel(ctx)
	if cfg.Proxy == "" {
		cfg.Proxy, cfg.followsNodes = cmp.Or(cfg.Documents.Initial, kept.Initial, new(config.InitialConfig)).SIPProxy, true
	}
	cfg.awaitsServer = true
	c, err := New(ctx, cfg)
	if err != nil && !cfg.PublicAddress.IsValid() {
		// With no route to the proxy there is no address to give it. A wrong one does no more harm than a NAT.
		link, _ := mcast.LinkAddress() // without one, New fails as before
		cfg.PublicAddress = cmp.Or(cfg.Direct.Address, link)
		c, err = New(ctx, cfg)
	}
	if err != nil {
		return nil, errors.Join(cause, err)
	}
	c.log.Warn("no server: starting off-network", "error", cause)
	if cfg.Proxy != "" {
		c.do(func() {
			c.setStatus(Status{Err: cause})
			c.spawn(c.searchForServer)
		})
	}
	return c, nil
}

func (c *Client) searchForServer(ctx context.Context) {
	for {
		select {
		case <-time.After(serverSearch):
		case <-ctx.Done():
			return
		}
		if !read(c, c.alone) { // the user has started it
			return
		}
		c.ua.Readdress(ctx)
		c.chooseNode(ctx)
		if err := c.Start(ctx); err == nil || !anotherNodeMayDo(err) {
			return
		}
	}
}
