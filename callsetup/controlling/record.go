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

type callRecord struct {
	Caller      string `json:"caller"`
	Secure      bool   `json:"secure"`
	Codec       string `json:"codec"`
	PayloadType uint8  `json:"payload_type"`
	ClockRate   uint32 `json:"clock_rate"`
	Channels    uint8  `json:"channels"`
	OctetAlign  bool   `json:"octet_align"`
	Modes       []int  `json:"modes,omitempty"`
}

var storedLevels = []string{emergency.Normal: "normal", emergency.ImminentPeril: "imminent-peril", emergency.Emergency: "emergency"}

func (f *Function) keepSubject(g *group, s subject) {
	if !g.kept[s] {
		g.kept[s], g.unsaved = true, true
	}
}

// priorityCall returns the call to resume after a restart, or nil.
func (g *group) priorityCall() *callRecord {
	var call Call
	var media Media
	switch {
	case g.level == emergency.Normal:
		return nil
	case g.call != nil:
		call, media = g.call.Call, g.call.media
	case g.interrupted != nil:
		call, media = g.interrupted.call, g.interrupted.media
	default:
		return nil
	}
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
	if len(g.standing()) == 0 && len(g.kept) == 0 {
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
		var r record
		switch err := json.Unmarshal(data, &r); {
		case err != nil:
			return fmt.Errorf("controlling: the record %q: %w", name, err)
		case r.Format != recordFormat:
			return fmt.Errorf("controlling: the record %q has format %d, and this release reads %d", name, r.Format, recordFormat)
		case !slices.Contains(storedLevels, r.Level):
			return fmt.Errorf("controlling: the record %q has the unknown level %q", name, r.Level)
		}
		found[id] = r
	}
	f.saves = true
	for _, id := range slices.Sorted(maps.Keys(found)) {
		f.restoreGroup(f.group(id), found[id])
	}
	return nil
}

func (f *Function) restoreGroup(g *group, r record) {
	defer f.report(g)
	g.unsaved = true
	entry := f.cfg.Directory.Group(g.id)
	if entry == nil {
		return
	}
	g.priority = priority{level: emergency.Level(slices.Index(storedLevels, r.Level)), by: r.By, users: map[string]bool{}}
	for _, user := range r.Users {
		g.users[user] = true
	}
	g.since = r.Since
	f.limitEmergency(g)
	for _, a := range r.Alerts {
		alert := emergency.Indications{Alert: new(true)}
		info := &mcpttinfo.Info{CallingUserID: a.User, FunctionalAlias: a.Alias}
		g.alerts = append(g.alerts, Notice{Indications: alert, By: a.User, Organization: a.Organization, Location: a.Location, Info: info})
	}
	for _, s := range append(g.standing(), r.Unsettled...) {
		g.kept[s] = true
	}
	g.common = &backlog{since: f.now, missed: maps.Clone(g.kept)}
	if !r.UnsettledSince.IsZero() && len(g.standing()) == 0 {
		g.common.since = r.UnsettledSince
	}
	f.sweepLater(g)
	if r.Call == nil || g.level == emergency.Normal {
		return
	}
	codec := sdp.Codec{PayloadType: r.Call.PayloadType, Name: r.Call.Codec, ClockRate: r.Call.ClockRate, Channels: r.Call.Channels}
	codec.AMR.OctetAlign = r.Call.OctetAlign
	for _, mode := range r.Call.Modes {
		codec.AMR.ModeSet = append(codec.AMR.ModeSet, uint8(mode))
	}
	call := Call{Caller: r.Call.Caller}
	if entry.Chat {
		call.Kind = Chat
	}
	media := Media{Codecs: []sdp.Codec{codec}, Secure: r.Call.Secure || entry.Protected, Floor: &sdp.FloorParams{}}
	g.interrupted = &interruption{newAttendance(), call, media, f.now}
}
