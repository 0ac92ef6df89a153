package server

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/sipua"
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
	alarm   *alarm

	answers    map[management.ID]chan management.SendHTTP
	flushes    map[management.ID]chan error
	subscribes map[management.ID]*incoming
	dialogs    map[management.ID]*sipua.Dialog
	owners     map[*binding]map[management.ID]bool // the subscriptions that end with a client
	uploads    map[string]int                      // by user

	pending           []management.Output
	carrying, serving bool
}

func (s *Server) groupCreationXUI() string { return "sip:groups@" + s.cfg.Domain }

func (s *Server) startDocuments(context.Context) (err error) {
	if !s.cfg.runs(FunctionDocuments) {
		return nil
	}
	d := &s.documents
	d.answers, d.flushes = map[management.ID]chan management.SendHTTP{}, map[management.ID]chan error{}
	d.subscribes, d.dialogs = map[management.ID]*incoming{}, map[management.ID]*sipua.Dialog{}
	d.owners, d.uploads = map[*binding]map[management.ID]bool{}, map[string]int{}
	d.alarm = s.newAlarm(func() { s.tellDocuments(management.Tick{}) })
	d.machine, err = management.NewFunction(management.Config{
		Directory: s.dir, Service: s.cfg.Service, Rand: rand.Reader, Records: s.stored,
		Domain: s.cfg.Domain, Root: s.BaseURL() + xcapRoot, GMS: s.gmsURI(), CreationXUI: s.groupCreationXUI(),
		Reserved: []string{s.cfg.PSI, s.cfg.DataPSI, s.cmsURI()},
		Protect:  s.protects(), RequireProtection: s.cfg.Identity.Protection == ProtectionRequired,
		NoKeyring:  s.identity.keys.kms == nil && s.cfg.Identity.Keyring == nil,
		RekeyDelay: s.cfg.Documents.RekeyDelay, MaxUserGroups: s.cfg.Documents.MaxUserGroups, MaxDataSize: s.cfg.Data.MaxSize,
	})
	if err != nil {
		return err
	}
	if err := <-s.flushDocuments(); err != nil {
		return err
	}
	d.serving = true
	s.on.userChanged.add(func(id string) { s.tellDocuments(management.UserChanged{User: id}) })
	s.on.groupChanged.add(func(id string) { s.tellDocuments(management.GroupChanged{Group: id}) })
	s.on.stopping.add(func(*Server) { s.tellDocuments(management.Shutdown{}) })
	s.on.clientDown.add(s.endSubscriptions)
	s.identity.dataDown.add(s.endSubscriptions)
	s.handle(route{method: callsetup.MethodSubscribe, event: "xcap-diff", anonymous: true, serve: func(in *incoming) { s.subscribeToDocuments(in, 0) }})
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

// changeDirectory is change for what the store has to follow.
func (s *Server) changeDirectory(f func() error) error {
	var saved <-chan error
	err := s.change(func() error {
		err := f()
		if err == nil {
			saved = s.flushDocuments()
		}
		return err
	})
	if err != nil {
		return err
	}
	select {
	case err := <-saved:
		if err != nil {
			return fmt.Errorf("server: the change is in force, but its groups and keys are not: %w", err)
		}
		return nil
	case <-s.work.done:
		return ErrClosed
	}
}

// tellDocuments has the outputs of an event that a hook raises wait for those in hand.
func (s *Server) tellDocuments(ev management.Event) {
	d := &s.documents
	out, err := d.machine.Handle(time.Now(), ev)
	if err != nil {
		s.log.Error("documents", "error", err)
	}
	d.alarm.set(d.machine.Deadline())
	if d.pending = append(d.pending, out...); !d.carrying {
		d.carrying = true
		for i := 0; i < len(d.pending); i++ {
			s.carryOutDocuments(d.pending[i])
		}
		d.pending, d.carrying = nil, false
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
	case management.SendResponse:
		in := d.subscribes[o.ID]
		if delete(d.subscribes, o.ID); o.Accept {
			s.acceptSubscription(o.ID, in)
			s.addDataContact(in, o.Response)
		}
		in.reply(o.Response)
	case management.SendNotify:
		if dialog := d.dialogs[o.Dialog]; dialog != nil {
			dialog.Send(o.Request, func(res *callsetup.Response) {
				s.whileOpen(func() { s.tellDocuments(management.ReceiveResponse{Dialog: o.Dialog, Response: res}) })
			})
		}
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
		s.on.groupChanged.fire(o.Group)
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
	if !s.documents.serving || s.cfg.Store == nil {
		s.tellDocuments(management.Saved{Err: s.save(records)})
		return
	}
	s.work.workers.Go(func() {
		err := s.save(records)
		if err != nil {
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

// subscribeToDocuments needs no service authorisation: the request has its own token and CSK.
func (s *Server) subscribeToDocuments(in *incoming, dialog management.ID) {
	d := &s.documents
	ev := management.ReceiveRequest{ID: d.machine.NewID(), Dialog: dialog, Request: in.req}
	if b, _ := s.identify(in); b != nil {
		in.from, ev.Known = b, b.held.Protection(in.req.Body)
	}
	d.subscribes[ev.ID] = in
	s.tellDocuments(ev)
}

func (s *Server) acceptSubscription(id management.ID, in *incoming) {
	d, owner := &s.documents, in.from
	if owner != nil {
		if d.owners[owner] == nil {
			d.owners[owner] = map[management.ID]bool{}
		}
		d.owners[owner][id] = true
	}
	d.dialogs[id] = in.sip.Accept(sipua.Handler{
		Request: func(sip *sipua.Incoming) {
			s.whileOpen(func() {
				s.counters.requests.Add(1)
				s.subscribeToDocuments(&incoming{s: s, sip: sip, req: sip.Request}, id)
			})
		},
		End: func(error) {
			s.whileOpen(func() {
				delete(d.dialogs, id)
				if delete(d.owners[owner], id); len(d.owners[owner]) == 0 {
					delete(d.owners, owner)
				}
				s.tellDocuments(management.DialogEnded{Dialog: id})
			})
		},
	})
}

func (s *Server) endSubscriptions(b *binding) {
	if !b.serves(false) && !b.serves(true) {
		for id := range s.documents.owners[b] {
			s.documents.dialogs[id].Hangup()
		}
	}
}
