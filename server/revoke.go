package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/internal/idms"
)

// Why a client is refused. It is told in a Warning.
var (
	errLoginEnded    = errors.New("the login of the access token has been ended")
	errDeviceRevoked = errors.New("this device is revoked")
)

// revocations is the ledger of logins, and its way to the store. It needs no lock.
type revocations struct {
	ledger *idms.Ledger
	saving sync.Mutex
	dirty  chan struct{} // holds a value while a save is due
}

// A RevokedDevice is a client ID that a user may no longer use.
type RevokedDevice struct {
	User   string    `json:"user"`
	Device string    `json:"device"`
	Since  time.Time `json:"since"`

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Revoke signs a user's present devices out for good, or only the one with that client ID, and
// returns their IDs once that is stored. Their tokens, registrations and calls end, and the user's
// groups get new keys. Present are the devices that have been in service within the life of a login.
//
// The user can still log in on another device, and so can a thief who has the password. A revoked
// device is let in again by [Server.Reinstate], or once it logs in with a password that is newer.
func (s *Server) Revoke(user, device string) (devices []string, err error) {
	err = s.changeDirectory(func() error {
		if s.dir.User(user) == nil {
			return fmt.Errorf("%w: user %s", ErrNotFound, user)
		}
		now, ledger := time.Now(), s.revocations.ledger
		present := ledger.Devices(now, user)
		for _, b := range s.identity.registrar.Bindings(user) {
			present = append(present, b.Client().ID)
		}
		for _, c := range s.clientsOf(user) {
			present = append(present, c.ID)
		}
		switch {
		case device == "":
			ledger.EndLogins(now, user)
			slices.Sort(present)
			devices = slices.Compact(present)
		case slices.Contains(present, device):
			devices = []string{device}
		default:
			return fmt.Errorf("%w: device %s of %s", ErrNotFound, device, user)
		}
		for _, id := range devices {
			ledger.Revoke(now, user, id)
		}
		s.signOut(user, device, "revoked by the operator")
		return nil
	})
	return devices, err
}

// Reinstate lets a revoked device log in again. Its old tokens stay void.
func (s *Server) Reinstate(user, device string) error {
	return s.changeDirectory(func() error {
		if !s.revocations.ledger.Reinstate(user, device) {
			return fmt.Errorf("%w: revoked device %s of %s", ErrNotFound, device, user)
		}
		return nil
	})
}

// RevokedDevices returns the revoked devices of all users, in the order of their IDs.
func (s *Server) RevokedDevices() (devices []RevokedDevice) {
	var users []*User
	s.do(func() { users = s.dir.Users() })
	for _, u := range users {
		revoked := s.revocations.ledger.Revoked(u.ID)
		for _, id := range slices.Sorted(maps.Keys(revoked)) {
			devices = append(devices, RevokedDevice{User: u.ID, Device: id, Since: revoked[id].At})
		}
	}
	return devices
}

func (s *Server) openLedger() (err error) {
	cfg, r := &s.cfg.Identity, &s.revocations
	r.dirty = make(chan struct{}, 1)
	r.ledger, err = idms.NewLedger(s.stored, cfg.RefreshLifetime+cfg.TokenLifetime+cfg.TokenOverrun)
	s.stored = idms.Others(s.stored)
	if err == nil && s.node != nil {
		s.node.followLogins(s.node.first)
	}
	return err
}

// startRevocations runs once the groups have their keys. It catches up with passwords
// that were changed, and users who were disabled, while the server was stopped.
func (s *Server) startRevocations(context.Context) error {
	for _, u := range s.dir.Users() {
		s.followUser(u.ID)
		if !s.cfg.Identity.KeptHashes {
			s.revocations.ledger.ForgetPassword(u.ID)
		}
		s.followPassword(u.ID)
	}
	s.on.userChanged.add(s.followUser)
	s.work.workers.Go(s.keepLedgerSaved)
	s.on.stopped.add(func(*Server) { s.saveLedgerOrLog() })
	if s.node != nil || !s.saveLedgerOrLog() { // a node saves only once it follows its store
		s.saveLedgerSoon()
	}
	return nil
}

// followUser keeps the logins of a user who is disabled or removed from coming back with the user.
func (s *Server) followUser(id string) {
	u := s.dir.User(id)
	if s.revocations.ledger.SetDisabled(time.Now(), id, u == nil || u.Disabled) {
		s.signOut(id, "", "the user is disabled or removed")
	}
}

// followPassword leaves alone a user with no account: a program may be about to add it again.
func (s *Server) followPassword(user string) {
	l := &s.identity.login
	if a := l.accounts[user]; a != nil && a.User == user {
		s.setPassword(user, a.PasswordHash)
	}
}

func (s *Server) setPassword(user, hash string) {
	l := &s.identity.login
	if l.remote == nil && s.revocations.ledger.SetPassword(time.Now(), user, l.signer.Fingerprint(hash)) {
		s.signOut(user, "", "the password has changed")
	}
}

// signOut has every function act on what the ledger now says of a user.
func (s *Server) signOut(user, device, cause string) {
	s.log.Info("signed out", "user", user, "device", device, "cause", cause)
	s.Publish(Event{Kind: EventRevoked, User: user, Device: device, Cause: cause})
	s.endRevoked(user)
}

func (s *Server) endRevoked(user string) {
	if s.documents.machine != nil {
		s.tellDocuments(management.Revoked{User: user})
	}
	s.identity.driver.Tell(registrar.Revoked{User: user})
}

func ledgerLogin(l *registrar.Login) *idms.Login {
	if l == nil {
		return nil
	}
	return &idms.Login{ID: l.ID, Began: l.Began}
}

func (s *Server) loginStands(user string, login *registrar.Login) bool {
	return login == nil || s.revocations.ledger.Stands(user, *ledgerLogin(login))
}

func (s *Server) admitClient(c directory.Client, login *registrar.Login) error {
	switch {
	case s.node != nil && s.node.evicting[c]:
		return errSentAway
	case !s.revocations.ledger.Admits(c.User, c.ID, ledgerLogin(login)):
		return errDeviceRevoked
	case !s.loginStands(c.User, login):
		return errLoginEnded
	}
	return nil
}

// noteDevice remembers whose tokens a device holds, so that it can be revoked while it is switched off.
func (s *Server) noteDevice(b *registrar.Binding) {
	s.revocations.ledger.Bind(time.Now(), b.Client().User, b.Client().ID, *ledgerLogin(b.Login()))
	s.saveLedgerSoon()
}

func (s *Server) saveLedgerSoon() {
	select {
	case s.revocations.dirty <- struct{}{}:
	default:
	}
}

// keepLedgerSaved writes behind the logins, many at once, so that none waits for the disk.
func (s *Server) keepLedgerSaved() {
	var retry <-chan time.Time
	for due := s.revocations.dirty; ; {
		select {
		case <-s.work.done:
			return
		case <-due:
		case <-retry:
		}
		due, retry = s.revocations.dirty, nil
		if !s.saveLedgerOrLog() {
			due, retry = nil, time.After(saveRetryDelay)
		}
	}
}

func (s *Server) saveLedgerOrLog() (saved bool) {
	err := s.saveLedger()
	if err != nil {
		s.log.Error("logins and revocations are not saved", "error", err)
	}
	return err == nil
}

// saveLedger needs no lock, and waits for the disk.
func (s *Server) saveLedger() error {
	s.revocations.saving.Lock()
	defer s.revocations.saving.Unlock()
	if s.node != nil {
		return s.node.saveLedger()
	}
	return s.revocations.ledger.Save(s.save)
}
