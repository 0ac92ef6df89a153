package controlling

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// GiveUp says that another function hosts a group from now on. Its call ends here, and its emergency and alerts are
// forgotten without a word to its members. The first output is a [Save] of how it stood, for that function's [Adopt].
// Like that event, it needs a [Restore] to have come.
type GiveUp struct {
	_ [0]func()

	Group    string
	KeepCall bool // the record is to bring back an ordinary call too, within [Config.Recall]
}

// Adopt says that the function hosts a group that another has hosted. It adds to the group what Record has and Known
// lacks, and ends nothing. The members are told, and are called back into a call that was interrupted.
type Adopt struct {
	_ [0]func()

	Group         string
	Record, Known []byte // from a [Save]; either may be nil
}

func (GiveUp) event() {}
func (Adopt) event()  {}

var errNotRestored = errors.New("controlling: a group changes hosts only after Restore")

func (f *Function) giveUp(ev GiveUp) error {
	if !f.saves {
		return errNotRestored
	}
	g := f.group(ev.Group)
	call := g.priorityCall()
	if c := g.call; c != nil && c.started && !c.Broadcast && ev.KeepCall {
		call = newCallRecord(c.Call, c.media)
		for _, l := range c.legs {
			f.recall(&c.attendance, l.client)
		}
	} else if was := g.interrupted; was != nil && ev.KeepCall {
		call = newCallRecord(was.call, was.media)
	}
	if a := g.attendance(); a != nil && call != nil && ev.KeepCall {
		for _, c := range slices.SortedFunc(maps.Keys(a.recalled), compareClients) {
			if a.recalls(c, f.now) {
				call.Members = append(call.Members, memberRecord(c))
			}
		}
	}
	f.emit(Save{map[string][]byte{recordPrefix + g.id: f.marshal(g, call)}})
	if g.call != nil {
		f.end(g.call, "", failure(503, "the group has moved to another server"))
	}
	f.timers.Stop(timer{emergency: g})
	f.timers.Stop(timer{sweep: g})
	delete(f.groups, g.id)
	f.touched = nil
	if empty := (GroupStatus{Group: g.id}); g.reported != empty {
		f.emit(empty)
	}
	return nil
}

func compareClients(a, b directory.Client) int {
	return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ID, b.ID))
}

func (f *Function) adopt(ev Adopt) error {
	r, err := parseRecord(recordPrefix+ev.Group, ev.Record)
	known, knownErr := parseRecord(recordPrefix+ev.Group, ev.Known)
	switch {
	case !f.saves:
		return errNotRestored
	case err != nil || knownErr != nil:
		return errors.Join(err, knownErr)
	}
	g := f.group(ev.Group)
	if r.level() == known.level() && r.Since.Equal(known.Since) { // it may have ended since
		if r.level() != emergency.Normal && g.level == emergency.Normal {
			r.Call = nil
		}
		r.Level = storedLevels[emergency.Normal]
	}
	r.Alerts = slices.DeleteFunc(r.Alerts, func(a alertRecord) bool {
		return slices.ContainsFunc(known.Alerts, func(k alertRecord) bool { return k.User == a.User })
	})
	r.Unsettled = slices.DeleteFunc(r.Unsettled, func(s subject) bool { return slices.Contains(known.Unsettled, s) })
	before := g.level
	if len(r.Alerts) == 0 && len(r.Unsettled) == 0 && r.level() <= before && r.Call == nil {
		f.report(g)
		return nil
	}
	f.restoreGroup(g, r)
	if c := g.call; c != nil && g.level != before {
		f.reprioritize(c)
		for _, l := range c.legs {
			if l.state == connected {
				f.update(l, g.change(l.told))
			}
		}
	}
	for _, c := range f.audience(g.id) {
		if _, _, refused := f.admit(c, g.id); refused == nil {
			f.catchUp(g, c, g.call == nil || !g.call.left[c])
		}
	}
	return nil
}

// recall has an ordinary call wait for a client, for [Config.Recall].
func (f *Function) recall(a *attendance, c directory.Client) {
	if f.cfg.Recall > 0 && len(a.recalled) < maxBacklogs {
		a.recalled[c] = f.now.Add(f.cfg.Recall)
	}
}

func (a *attendance) recalls(c directory.Client, now time.Time) bool {
	return now.Before(a.recalled[c])
}

// inviteRecalled brings those whom an interrupted call waited for into the chat call that a member has started in its place.
func (f *Function) inviteRecalled(c *call) {
	for _, client := range slices.SortedFunc(maps.Keys(c.recalled), compareClients) {
		if c.Kind == Chat && !c.ended && c.recalls(client, f.now) {
			f.lateEntry(c.group, client)
		}
	}
}

// recallAll keeps an ordinary call that is about to end for want of a member that is recalled.
func (f *Function) recallAll(c *call, gone *leg) {
	if g := c.group; g != nil && c.started && !c.Broadcast && g.level == emergency.Normal && c.recalls(gone.client, f.now) && c.abandoned(gone) {
		for _, l := range c.legs {
			f.recall(&c.attendance, l.client)
		}
		g.interrupted = &interruption{c.attendance, c.Call, c.media, f.now}
		f.sweepLater(g)
	}
}

// ReadEmergency returns how a group stands by its record from a [Save], as another function's may be. It reports false
// if nothing stands there, or the record cannot be read.
func ReadEmergency(group string, record []byte) (state EmergencyState, stands bool) {
	r, err := parseRecord(group, record)
	if err != nil {
		return state, false
	}
	state = EmergencyState{Group: group, Level: r.level()}
	if state.Level != emergency.Normal {
		state.By, state.Since = r.By, r.Since
	}
	for _, a := range r.Alerts {
		state.Alerts = append(state.Alerts, a.notice())
	}
	return state, state.Level != emergency.Normal || len(state.Alerts) > 0
}
