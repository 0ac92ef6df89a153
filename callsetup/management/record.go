package management

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	recordPrefix = "groups/" // and then the group ID
	recordFormat = 1
)

// A record is a group as it is stored, in JSON. Released formats must stay readable.
type record struct {
	Format  int      `json:"format"`
	KeyID   uint32   `json:"key_id"`
	Key     []byte   `json:"key"`
	Rand    []byte   `json:"rand"`
	Holders []string `json:"holders"`

	// Only a group that a user made has these.
	Path       string `json:"path,omitempty"`
	Document   string `json:"document,omitempty"`
	DualFloor  bool   `json:"dual_floor,omitempty"`
	NoQueueing bool   `json:"no_queueing,omitempty"`
	// A regroup (TS 24.379 16) has this, and no key or path.
	Template string `json:"template,omitempty"`
}

// A draft is a group's record on its way to the store.
type draft struct {
	id      string
	key     *mikey.Key
	holders []string
	data    []byte // nil removes the record
	size    int
}

// draft takes a nil m for a configured group.
func (f *Function) draft(entry *directory.Group, m *made) (d draft, err error) {
	d = draft{id: entry.ID, holders: f.entitled(entry)}
	d.key, err = f.keyFor(f.groups[d.id], d.holders)
	if err != nil {
		return d, err
	}
	r := record{Format: recordFormat, KeyID: uint32(d.key.ID), Key: d.key.Secret, Rand: d.key.Rand, Holders: d.holders}
	if m != nil {
		whole := *entry
		whole.Members = slices.Concat(entry.Members,
			slices.DeleteFunc(slices.Clone(m.absent), func(m directory.Member) bool { return f.dir.User(m.User) != nil }))
		doc, err := f.describe(&whole, m.given).Marshal()
		if err != nil {
			return d, err
		}
		r.Path, r.Document, r.DualFloor, r.NoQueueing, d.size = m.path.String(), string(doc), entry.DualFloor, entry.NoQueueing, len(doc)
	}
	d.data, err = json.Marshal(r)
	return d, err
}

func (f *Function) regroupRecord(entry *directory.Group) ([]byte, error) {
	doc, err := f.describe(entry, nil).Marshal()
	if err != nil {
		return nil, err
	}
	return json.Marshal(record{
		Format: recordFormat, Document: string(doc), DualFloor: entry.DualFloor, NoQueueing: entry.NoQueueing, Template: entry.Template,
	})
}

// restore puts the users' groups in the directory, temporary ones last.
func (f *Function) restore(records map[string][]byte) error {
	var permanent, temporary []directory.Group
	for _, name := range slices.Sorted(maps.Keys(records)) {
		id, ours := strings.CutPrefix(name, recordPrefix)
		if !ours {
			continue
		}
		switch entry, err := f.load(id, records[name]); {
		case err != nil:
			return fmt.Errorf("the saved group %q: %w", id, err)
		case entry == nil:
		case entry.Temporary() || entry.Template != "":
			temporary = append(temporary, *entry)
		default:
			permanent = append(permanent, *entry)
		}
	}
	for _, entry := range append(permanent, temporary...) {
		g := f.groups[entry.ID]
		switch err := f.readmit(entry, g.made); {
		case err != nil:
			g.made = nil
			f.emit(Discarded{entry.ID, err})
		case entry.Template != "":
			g.made = nil
			f.emit(DirectoryChanged{entry.ID})
		default:
			f.paths[g.made.path] = entry.ID
			f.emit(DirectoryChanged{entry.ID})
		}
	}
	return nil
}

// load returns the entry of a group that a user made, or else nil.
func (f *Function) load(id string, data []byte) (*directory.Group, error) {
	g, entry, err := parseRecord(id, data)
	if err == nil {
		f.groups[id], f.store.dirty[id] = g, true
		f.store.size += g.size
	}
	return entry, err
}

func parseRecord(id string, data []byte) (*group, *directory.Group, error) {
	var r record
	err := json.Unmarshal(data, &r)
	switch {
	case r.Format > recordFormat:
		return nil, nil, fmt.Errorf("it has format %d, from a newer release", r.Format)
	case err != nil || r.Format < 1 ||
		r.Template == "" && (len(r.Key) != 16 || len(r.Rand) < 16 || mikey.KeyID(r.KeyID).Purpose() != mikey.GMK):
		return nil, nil, errors.New("the record is damaged") // JSON's errors may quote a key
	}
	slices.Sort(r.Holders)
	g := &group{
		keys:    []groupKey{{key: &mikey.Key{ID: mikey.KeyID(r.KeyID), Secret: r.Key, Rand: r.Rand}}},
		holders: r.Holders, sum: sha256.Sum256(data),
	}
	path, pathErr := config.ParsePath(r.Path)
	if r.Template != "" {
		g.keys, pathErr = nil, nil
	} else if r.Document == "" {
		return g, nil, nil
	}
	doc, err := config.ParseGroup([]byte(r.Document))
	err = errors.Join(pathErr, err)
	if err != nil {
		return nil, nil, err
	} else if doc.URI != id {
		return nil, nil, fmt.Errorf("the record is of %q", doc.URI)
	}
	g.made, g.size = &made{path: path, given: doc}, len(r.Document)
	entry := groupOf(doc)
	entry.DualFloor, entry.NoQueueing, entry.Template = r.DualFloor, r.NoQueueing, r.Template
	return g, &entry, nil
}

// readmit fits a saved group to the configuration, which outranks it.
func (f *Function) readmit(entry directory.Group, m *made) error {
	if f.dir.Group(entry.ID) != nil {
		return errors.New("a configured group has its ID")
	}
	return f.enter(entry, m)
}

// enter puts a saved group in the directory, without the members and constituents that are not there.
func (f *Function) enter(entry directory.Group, m *made) error {
	if entry.Template != "" && f.dir.Group(entry.Template) == nil {
		return errors.New("its preconfigured group is gone")
	}
	var present []directory.Member
	for _, member := range entry.Members {
		if f.dir.User(member.User) != nil || f.dir.Foreign(member.User) {
			present = append(present, member)
		} else {
			m.absent, f.absent[member.User] = append(m.absent, member), append(f.absent[member.User], entry.ID)
		}
	}
	entry.Members = present
	if entry.Temporary() {
		entry.Constituents = slices.DeleteFunc(entry.Constituents, func(id string) bool {
			g := f.dir.Group(id)
			return g == nil && !f.dir.Foreign(id) || g != nil && g.Temporary() || cmp.Or(f.dir.RegroupedInto(id), entry.ID) != entry.ID
		})
		if !entry.Temporary() {
			return errors.New("none of its constituents is left")
		}
	}
	return f.dir.SetGroup(entry)
}
