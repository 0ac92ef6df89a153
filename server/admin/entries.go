package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/server"
)

// recordPrefix is followed by an ID. The record is a configuration file, in JSON, of that one user or group.
const recordPrefix = "admin/"

// A kind of entry is named by its list in a configuration file.
type kind string

const (
	userKind  kind = "users"
	groupKind kind = "groups"
)

// entries are the users and groups that the routes have set, by ID.
type entries map[string]server.Provisioning

func kindOf(entry server.Provisioning) kind {
	if len(entry.Users) > 0 {
		return userKind
	}
	return groupKind
}

func idsOf(p server.Provisioning) map[string]bool {
	ids := map[string]bool{}
	for _, u := range p.Users {
		ids[u.ID] = true
	}
	for _, g := range p.Groups {
		ids[g.ID] = true
	}
	return ids
}

func isForeign(p server.Provisioning, id string) bool {
	_, domain, _ := strings.Cut(id, "@")
	return slices.ContainsFunc(p.Partners, func(partner server.Partner) bool {
		return slices.ContainsFunc(partner.Domains, func(its string) bool { return strings.EqualFold(its, domain) })
	})
}

// addTo lets the configuration outrank the entries, and leaves out of their groups those who are no users.
func (e entries) addTo(p server.Provisioning) server.Provisioning {
	taken, users := idsOf(p), map[string]bool{}
	var groups []server.Group
	p.Users, p.Groups, p.Accounts = slices.Clip(p.Users), slices.Clip(p.Groups), slices.Clip(p.Accounts)
	for _, id := range slices.Sorted(maps.Keys(e)) {
		if !taken[id] {
			p.Users, p.Accounts = append(p.Users, e[id].Users...), append(p.Accounts, e[id].Accounts...)
			groups = append(groups, e[id].Groups...)
		}
	}
	for _, u := range p.Users {
		users[u.ID] = true
	}
	for _, g := range groups {
		g.Members = slices.DeleteFunc(slices.Clone(g.Members), func(m server.Member) bool { return !users[m.User] && !isForeign(p, m.User) })
		p.Groups = append(p.Groups, g)
	}
	return p
}

func (s *Service) loadEntries() error {
	s.entries = entries{}
	if s.store == nil {
		return nil
	}
	records, err := s.store.Load()
	if err != nil {
		return fmt.Errorf("admin: loading the store: %w", err)
	}
	for name, data := range records {
		id, ours := strings.CutPrefix(name, recordPrefix)
		if !ours {
			continue
		}
		s.entries[id], err = serverconfig.ParseEntries(s.names, data)
		if err != nil {
			return fmt.Errorf("admin: the stored %s: %w", id, err)
		}
	}
	return nil
}

// save removes the record if data is nil.
func (s *Service) save(id string, data []byte) error {
	if s.store == nil {
		return nil
	}
	if err := s.store.Save(map[string][]byte{recordPrefix + id: data}); err != nil {
		return fmt.Errorf("the store: %w", err)
	}
	return nil
}

// dropTakenOver forgets the entries whose IDs the configuration now has, lest they come back when it drops them.
func (s *Service) dropTakenOver() (changes []string) {
	taken := idsOf(s.configured)
	for _, id := range slices.Sorted(maps.Keys(s.entries)) {
		if !taken[id] {
			continue
		}
		if err := s.save(id, nil); err != nil {
			s.log.Error("an entry that the configuration has taken over stays in the store", "id", id, "error", err)
			continue
		}
		delete(s.entries, id)
		s.log.Warn("the configuration takes over what the admin routes had set", "id", id)
		changes = append(changes, id+" taken over by the configuration")
	}
	return changes
}

// readEntry returns the record for a request's body.
func (s *Service) readEntry(r *http.Request, k kind, id string) ([]byte, error) {
	data, err := io.ReadAll(r.Body)
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return nil, refusal(http.StatusRequestEntityTooLarge, "the body is larger than %d MB", maxBody>>20)
	}
	text, _, textErr := textio.Decode(data) // it may be a file that an editor or PowerShell has saved
	if err != nil || textErr != nil || !utf8.Valid(text) {
		return nil, refusal(http.StatusBadRequest, "the body is cut short, or is not UTF-8")
	}
	var fields map[string]any // package serverconfig knows their types
	body := json.NewDecoder(bytes.NewReader(text))
	body.UseNumber()
	err = body.Decode(&fields)
	if _, rest := body.Token(); err != nil || fields == nil || !errors.Is(rest, io.EOF) {
		return nil, refusal(http.StatusBadRequest, "the body must be one JSON object")
	}
	if given, found := fields["id"]; found && s.id(fmt.Sprint(given)) != id {
		return nil, refusal(http.StatusBadRequest, "the id in the body is not that in the path")
	}
	fields["id"] = id
	return json.Marshal(map[string]any{"version": 1, string(k): []any{fields}})
}

func (s *Service) setter(k kind) func(*http.Request) (Reloaded, error) {
	return func(r *http.Request) (Reloaded, error) {
		id := s.id(r.PathValue("id"))
		data, err := s.readEntry(r, k, id)
		if err != nil {
			return Reloaded{}, err
		}
		entry, err := serverconfig.ParseEntries(s.names, data)
		if err != nil {
			return Reloaded{}, statusError{http.StatusUnprocessableEntity, err}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if err := s.checkEntry(id, entry); err != nil {
			return Reloaded{}, err
		}
		next := maps.Clone(s.entries)
		next[id] = entry
		return s.change(next, id, data)
	}
}

func (s *Service) checkEntry(id string, entry server.Provisioning) error {
	if err := s.notConfigured(id); err != nil {
		return err
	}
	if old, found := s.entries[id]; found && kindOf(old) != kindOf(entry) {
		return refusal(http.StatusConflict, "%s is among the %s", id, kindOf(old))
	}
	for _, g := range entry.Groups {
		users := idsOf(server.Provisioning{Users: s.entries.addTo(s.configured).Users})
		for _, m := range g.Members {
			if !users[m.User] && !isForeign(s.configured, m.User) {
				return refusal(http.StatusUnprocessableEntity, "members: there is no user %s", m.User)
			}
		}
	}
	return nil
}

func (s *Service) notConfigured(id string) error {
	if idsOf(s.configured)[id] {
		return refusal(http.StatusConflict, "%s is in the configuration: change it there, and reload", id)
	}
	return nil
}

func (s *Service) remover(k kind) func(*http.Request) (Reloaded, error) {
	return func(r *http.Request) (Reloaded, error) {
		id := s.id(r.PathValue("id"))
		s.mu.Lock()
		defer s.mu.Unlock()
		if err := s.notConfigured(id); err != nil {
			return Reloaded{}, err
		}
		switch entry, found := s.entries[id]; {
		case found && kindOf(entry) == k:
			next := maps.Clone(s.entries)
			delete(next, id)
			return s.change(next, id, nil)
		case k == userKind:
			return Reloaded{}, fmt.Errorf("%w: user %s", server.ErrNotFound, id)
		}
		removal := server.Change{What: server.EntryGroup, ID: id, Effect: server.Removed}
		return Reloaded{Changes: []string{removal.String()}}, s.server.RemoveGroup(id) // a user may have made it
	}
}

// change puts in force the entries in which that of one ID is new, and stores that one.
func (s *Service) change(next entries, id string, data []byte) (Reloaded, error) {
	done, inForce, err := s.provision(next.addTo(s.configured))
	if !inForce {
		return done, err
	}
	switch saveErr := s.save(id, data); {
	case saveErr != nil && s.node != "": // nodes must not differ
		_, _, err = s.provision(s.entries.addTo(s.configured))
		return Reloaded{}, statusError{http.StatusServiceUnavailable, errors.Join(saveErr, err)}
	case saveErr != nil:
		err = errors.Join(err, fmt.Errorf("the change is in force, but would not outlast a restart: %w", saveErr))
	}
	s.entries = next
	return done, err
}
