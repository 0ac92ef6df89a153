package controlling

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

const (
	recordPrefix = "emergency/"
	recordFormat = 1
)

// A record is a group's emergency state as it is stored, in JSON. Released formats must
// stay readable.
type record struct {
	Format int           `json:"format"`
	Level  string        `json:"level"`
	By     string        `json:"by,omitempty"`
	Since  time.Time     `json:"since,omitzero"`
	Users  []string      `json:"users,omitempty"`
	Alerts []alertRecord `json:"alerts,omitempty"`
	Call   *callRecord   `json:"call,omitempty"`
	// Unsettled lists the users whose alert, and with "" the level, some client may show wrongly.
	Unsettled []subject `json:"unsettled,omitempty"`
	// UnsettledSince keeps restarts from prolonging that without end.
	UnsettledSince time.Time `json:"unsettled_since,omitzero"`
}

type alertRecord struct {
	User         string `json:"user"`
	Organization string `json:"organization,omitempty"`
	Location     []byte `json:"location,omitempty"`
	Alias        string `json:"alias,omitempty"`
}

func (a alertRecord) notice() Notice {
	alert, info := emergency.Indications{Alert: new(true)}, &mcpttinfo.Info{CallingUserID: a.User, FunctionalAlias: a.Alias}
	return Notice{Indications: alert, By: a.User, Organization: a.Organization, Location: a.Location, Info: info}
}

type callRecord struct {
	Caller      string `json:"caller"`
	Secure      bool   `json:"secure"`
	Codec       string `json:"codec"`
	PayloadType uint8  `json:"payload_type"`
	ClockRate   uint32 `json:"clock_rate"`
	Channels    uint8  `json:"channels"`
	OctetAlign  bool   `json:"octet_align"`
	Modes       []int  `json:"modes,omitempty"`
	// Members are those in a call that is handed over while it runs.
	Members []memberRecord `json:"members,omitempty"`
}

type memberRecord struct {
	User string `json:"user"`
	ID   string `json:"id"`
}

var storedLevels = []string{emergency.Normal: "normal", emergency.ImminentPeril: "imminent-peril", emergency.Emergency: "emergency"}

func (f *Function) keepSubject(g *group, s subject) {
	if !g.kept[s] {
		g.kept[s], g.unsaved = true, true
	}
}

// priorityCall returns the call to resume after a restart, or nil.
func (g *group) priorityCall() *callRecord {
	switch {
	case g.level == emergency.Normal:
	case g.call != nil:
		return newCallRecord(g.call.Call, g.call.media)
	case g.interrupted != nil:
		return newCallRecord(g.interrupted.call, g.interrupted.media)
	}
	return nil
}

func newCallRecord(call Call, media Media) *callRecord {
	codec := media.Codecs[0]
	r := &callRecord{
		Caller: call.Caller, Secure: media.Secure,
		Codec: codec.Name, PayloadType: codec.PayloadType, ClockRate: codec.ClockRate,
		Channels: codec.Channels, OctetAlign: codec.AMR.OctetAlign,
	}
	for _, mode := range codec.AMR.ModeSet {
		r.Modes = append(r.Modes, int(mode))
	}
	return r
}

// save stores each group that the event has changed.
func (f *Function) save() {
	records := map[string][]byte{}
	for _, g := range f.touched {
		call := g.priorityCall()
		if g.unsaved || g.savedCall != (call != nil) {
			g.unsaved, g.savedCall = false, call != nil
			records[recordPrefix+g.id] = f.marshal(g, call)
		}
	}
	f.touched = nil
	if len(records) > 0 {
		f.out = slices.Insert(f.out, 0, Output(Save{records}))
	}
}

func (f *Function) marshal(g *group, call *callRecord) []byte {
	if len(g.standing()) == 0 && len(g.kept) == 0 && call == nil {
		return nil
	}
	r := record{
		Format: recordFormat, Level: storedLevels[g.level], By: g.by, Since: g.since, Users: slices.Sorted(maps.Keys(g.users)),
		Call: call, Unsettled: slices.Sorted(maps.Keys(g.kept)),
	}
	if g.common != nil && len(g.changes) == 0 && len(g.byClient) == 0 {
		r.UnsettledSince = g.common.since
	}
	for _, n := range g.alerts {
		r.Alerts = append(r.Alerts, alertRecord{n.By, n.Organization, n.Location, cmp.Or(n.Info, &mcpttinfo.Info{}).FunctionalAlias})
	}
	data, _ := json.Marshal(r) // every field can be written
	return data
}

func (f *Function) restore(records map[string][]byte) error {
	if f.saves || len(f.groups) > 0 {
		return errors.New("controlling: Restore must be the first event")
	}
	found := map[string]record{}
	for name, data := range records {
		id, ours := strings.CutPrefix(name, recordPrefix)
		if !ours {
			continue
		}
		r, err := parseRecord(name, data)
		if err != nil {
			return err
		}
		found[id] = r
	}
	f.saves = true
	for _, id := range slices.Sorted(maps.Keys(found)) {
		f.restoreGroup(f.group(id), found[id])
	}
	return nil
}

// parseRecord takes nil for a group in which nothing stands.
func parseRecord(name string, data []byte) (r record, err error) {
	if data == nil {
		return record{Level: storedLevels[emergency.Normal]}, nil
	}
	switch err := json.Unmarshal(data, &r); {
	case err != nil:
		return r, fmt.Errorf("controlling: the record %q: %w", name, err)
	case r.Format != recordFormat:
		return r, fmt.Errorf("controlling: the record %q has format %d, and this release reads %d", name, r.Format, recordFormat)
	case !slices.Contains(storedLevels, r.Level):
		return r, fmt.Errorf("controlling: the record %q has the unknown level %q", name, r.Level)
	}
	return r, nil
}

func (r *record) level() emergency.Level { return emergency.Level(slices.Index(storedLevels, r.Level)) }

// restoreGroup adds a record to what stands in a group.
func (f *Function) restoreGroup(g *group, r record) {
	defer f.report(g)
	g.unsaved = true
	entry := f.cfg.Directory.Group(g.id)
	if entry == nil {
		return
	}
	if r.level() > g.level || g.users == nil && r.level() == g.level {
		g.priority, g.since = priority{level: r.level(), by: r.By, users: map[string]bool{}}, r.Since
		f.limitEmergency(g)
	}
	if r.level() == g.level {
		for _, user := range r.Users {
			g.users[user] = true
		}
	}
	for _, a := range r.Alerts {
		g.alerts = slices.DeleteFunc(g.alerts, func(n Notice) bool { return n.By == a.User })
		g.alerts = append(g.alerts, a.notice())
	}
	for _, s := range append(g.standing(), r.Unsettled...) {
		g.kept[s] = true
	}
	g.common = &backlog{since: f.now, missed: maps.Clone(g.kept)}
	clear(g.caughtUp)
	if !r.UnsettledSince.IsZero() && len(g.standing()) == 0 {
		g.common.since = r.UnsettledSince
	}
	f.sweepLater(g)
	if r.Call == nil || g.level == emergency.Normal && r.Call.Members == nil {
		return
	}
	if g.call == nil {
		g.interrupted = r.Call.interruption(entry, f.now)
	}
	for _, m := range r.Call.Members {
		f.recall(g.attendance(), directory.Client(m))
	}
}

func (r *callRecord) interruption(entry *directory.Group, now time.Time) *interruption {
	codec := sdp.Codec{PayloadType: r.PayloadType, Name: r.Codec, ClockRate: r.ClockRate, Channels: r.Channels}
	codec.AMR.OctetAlign = r.OctetAlign
	for _, mode := range r.Modes {
		codec.AMR.ModeSet = append(codec.AMR.ModeSet, uint8(mode))
	}
	call := Call{Caller: r.Caller}
	if entry.Chat {
		call.Kind = Chat
	}
	media := Media{Codecs: []sdp.Codec{codec}, Secure: r.Secure || entry.Protected, Floor: &sdp.FloorParams{}}
	return &interruption{newAttendance(), call, media, now}
}
