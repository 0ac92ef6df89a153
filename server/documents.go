package server

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/server/cluster"
)

// DocumentsConfig sets up the configuration and group management servers.
//
// Groups from [Config.Groups] and [Server.SetGroup] are the operator's: users cannot change
// them, and the store keeps only their keys. Groups that users make are stored whole. At a
// start the configuration outranks the store: a stored group goes if a configured one has
// its ID, and leaves out members who are no users until [Server.SetUser] adds them.
type DocumentsConfig struct {
	// RekeyDelay is how long members have to get a group's new key before talkers use it.
	// The old one is accepted for as long again. Zero means 2 s.
	RekeyDelay time.Duration
	// MaxUserGroups bounds the groups that users have made. Zero means 10,000.
	MaxUserGroups int

	_ [0]func() // not comparable, so that it can gain any kind of field
}

type documentsState struct {
	machine *management.Function // nil without FunctionDocuments
	driver  *driver.Driver[management.Event, management.Output]

	answers map[management.ID]chan management.SendHTTP
	flushes map[management.ID]chan error
	owners  map[*binding]map[*dialog]bool // the subscriptions that end with a client
	uploads map[string]int                // by user

	serving    bool
	announcing string // a group that the function itself has changed, and need not be told of
	mirror     mirrorState
}

func (s *Server) groupCreationXUI() string { return "sip:groups@" + s.cfg.Domain }

func (s *Server) startDocuments(context.Context) (err error) {
	if !s.cfg.runs(FunctionDocuments) {
		return nil
	}
	d := &s.documents
	d.answers, d.flushes = map[management.ID]chan management.SendHTTP{}, map[management.ID]chan error{}
	d.owners, d.uploads = map[*binding]map[*dialog]bool{}, map[string]int{}
	d.machine, err = management.NewFunction(management.Config{
		Directory: s.dir, Service: s.cfg.Service, Rand: rand.Reader, Records: s.stored, Stands: s.loginStands,
		Domain: s.cfg.Domain, Root: s.BaseURL() + xcapRoot, GMS: s.gmsURI(), CreationXUI: s.groupCreationXUI(),
		Reserved: []string{s.cfg.PSI, s.cfg.DataPSI, s.cmsURI()},
		Protect:  s.protects(), RequireProtection: s.cfg.Identity.Protection == ProtectionRequired,
		NoKeyring:  s.identity.keys.kms == nil && s.cfg.Identity.Keyring == nil,
		RekeyDelay: s.cfg.Documents.RekeyDelay, MaxUserGroups: s.cfg.Documents.MaxUserGroups, MaxDataSize: s.cfg.Data.MaxSize,
		Partners: s.documentPartners(),
	})
	if err != nil {
		return err
	}
	d.driver = drive(s, "documents", nil, d.machine, s.carryOutDocuments)
	d.driver.Annotate = s.addKnownProtection
	err = s.startMirror()
	if err != nil {
		return err
	}
	flushed := s.flushDocuments()
	if s.node == nil { // a node waits as it joins, since it must follow its store meanwhile
		if err := <-flushed; err != nil {
			return err
		}
	}
	d.serving = true
	s.followPartners()
	s.on.userChanged.add(func(id string) { s.tellDocuments(management.UserChanged{User: id}) })
	s.on.groupChanged.add(func(id string) {
		if id != d.announcing {
			s.tellDocuments(management.GroupChanged{Group: id})
		}
	})
	s.on.stopping.add(func(*Server) { s.tellDocuments(management.Shutdown{}) })
	s.on.clientDown.add(s.endSubscriptions)
	s.identity.dataDown.add(s.endSubscriptions)
	s.handle(route{
		method: callsetup.MethodSubscribe, event: "xcap-diff", anonymous: true,
		serve: func(in *incoming) { d.driver.Serve(subscriber{in}) },
	})
	s.mux.HandleFunc(xcapRoot, s.serveXCAP)
	return nil
}

// flushDocuments returns where to learn that all changes to groups and keys so far are saved.
func (s *Server) flushDocuments() <-chan error {
	d, result := &s.documents, make(chan error, 1)
	if d.machine == nil {
		result <- nil
	} else {
		id := d.machine.NewID()
		d.flushes[id] = result
		s.tellDocuments(management.Flush{ID: id})
	}
	return result
}

func (s *Server) tellDocuments(ev management.Event) {
	err := s.documents.driver.Handle(ev)
	if err != nil {
		s.log.Error("documents", "error", err)
	}
}

func (s *Server) carryOutDocuments(o management.Output) {
	d := &s.documents
	switch o := o.(type) {
	case management.SendHTTP:
		d.answers[o.ID] <- o
		delete(d.answers, o.ID)
	case management.Flushed:
		d.flushes[o.ID] <- o.Err
		delete(d.flushes, o.ID)
	case management.Check:
		s.workOnDocuments(management.Checked(o), func() { s.verifySubscriber(o.Claim) })
	case management.Seal:
		s.workOnDocuments(management.Sealed(o), func() {
			keys, err := s.keyring()
			if err == nil {
				err = o.Work.Run(rand.Reader, time.Now(), keys)
			}
			if err != nil {
				s.log.Warn("cannot seal group keys", "error", err)
			}
		})
	case management.Save:
		s.saveGroups(o.Records)
	case management.DirectoryChanged:
		d.announcing = o.Group
		s.on.groupChanged.fire(o.Group)
		d.announcing = ""
	case management.AskPartner:
		s.askPartner(o)
	case management.Discarded:
		s.log.Warn("a stored group is dropped", "group", o.Group, "reason", o.Err)
	}
}

// workOnDocuments hands in the event even if there is no room for the work.
func (s *Server) workOnDocuments(done management.Event, work func()) {
	tell := func() { s.tellDocuments(done) }
	if !s.background(func() func() { work(); return tell }) {
		tell()
	}
}

// saveGroups has a goroutine of its own, so that a slow disk holds up no login.
func (s *Server) saveGroups(records map[string][]byte) {
	save := func() error { return s.save(records) }
	if s.node != nil {
		save = s.node.saveGroups(records)
	} else if !s.documents.serving || s.cfg.Store == nil {
		s.tellDocuments(management.Saved{Err: save()})
		return
	}
	s.work.workers.Go(func() {
		err := save()
		if err != nil && !errors.Is(err, cluster.ErrConflict) {
			s.log.Error("groups and keys are not saved", "error", err)
		}
		s.whileOpen(func() { s.tellDocuments(management.Saved{Err: err}) })
	})
}

func useFor(groups bool) idms.Use {
	if groups {
		return idms.GroupManagement
	}
	return idms.ConfigManagement
}

func (s *Server) verifySubscriber(claim *management.Claim) {
	keys, _ := s.keyring() // without them, only a CSK upload fails
	err := claim.Verify(time.Now(), keys, func(token string, groups bool) (registrar.Holder, error) {
		holder, err := s.checkToken(token, useFor(groups))
		if errors.Is(err, idms.ErrTryLater) {
			err = registrar.ErrTryLater
		}
		return holder, err
	})
	if err != nil {
		s.log.Debug("subscription to documents fails", "error", err)
	}
}

// addKnownProtection needs no service authorisation: the request has its own token and CSK.
func (s *Server) addKnownProtection(ev management.Event, sip driver.Incoming) management.Event {
	r, _ := ev.(management.ReceiveRequest)
	in := asIncoming(sip)
	if r.Partner != "" {
		return r
	}
	b, _ := s.identify(in)
	if b != nil {
		in.from, r.Known = b, b.held.Protection(in.req.Body)
	}
	return r
}

// A subscriber is a first SUBSCRIBE to documents. Its dialog's messages pass as they are, since the
// management function does its own protection.
type subscriber struct{ *incoming }

func (in subscriber) Respond(res *callsetup.Response) {
	if res.Success() {
		in.s.addDataContact(in.incoming, res)
	}
	in.incoming.Respond(res)
}

func (in subscriber) Accept(h driver.Handler) driver.Dialog {
	d, owners, owner := &dialog{s: in.s}, in.s.documents.owners, in.from
	d.sip = in.sip.Accept(d.locked(h))
	if owner == nil {
		return d
	}
	if owners[owner] == nil {
		owners[owner] = map[*dialog]bool{}
	}
	owners[owner][d] = true
	d.onEnd = func() {
		delete(owners[owner], d)
		if len(owners[owner]) == 0 {
			delete(owners, owner)
		}
	}
	return d
}

func (s *Server) endSubscriptions(b *binding) {
	if !b.serves(false) && !b.serves(true) {
		for d := range s.documents.owners[b] {
			d.End(nil)
		}
	}
}
