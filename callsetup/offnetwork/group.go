package offnetwork

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/monp"
)

// A group has the machines that the text keeps for each.
type group struct {
	Group
	m         *Machine
	call      groupCall
	broadcast broadcast
	alerting  bool // E2: Emergency state
	tfe2      timer
	changes   rate
}

func newGroup(m *Machine) *group {
	g := &group{m: m}
	g.call.group, g.broadcast.group = g, g
	return g
}

func (g *group) hasMember(user string) bool {
	_, member := g.Members[user]
	return member
}

func (g *group) send(message monp.Message) { g.m.send(message, g.Address) }

func (g *group) receive(message monp.Message) error {
	switch r := message.(type) {
	case *monp.GroupCallProbe:
		g.call.probed()
	case *monp.GroupCallAnnouncement:
		return g.call.announced(r)
	case *monp.GroupCallAccept:
		if g.call.state == partOfCall {
			g.m.step("10.2.2.4.3.6")
		}
	case *monp.GroupCallEmergencyEnd:
		return g.call.typeEnded(emergency.Emergency, r)
	case *monp.GroupCallImminentPerilEnd:
		return g.call.typeEnded(emergency.ImminentPeril, (*monp.GroupCallEmergencyEnd)(r))
	case *monp.GroupCallBroadcast:
		return g.broadcast.announced(r)
	case *monp.GroupCallBroadcastEnd:
		g.broadcast.ended(r)
	case *monp.GroupEmergencyAlert:
		return g.alerted(r)
	case *monp.GroupEmergencyAlertCancel:
		return g.alertCancelled(r)
	}
	return nil
}

func (g *group) allowChange() error {
	return g.m.allow(&g.changes, groupChangesPerSecond, "changes to a group's calls")
}

// newSession makes that of a group or broadcast call, if there is room for it.
func (g *group) newSession(p procedure, id call.ID, info call.Info) (*session, error) {
	info.Kind, info.Group, info.Encrypted = call.Prearranged, g.ID, g.Protected
	if err := g.m.room(info); err != nil {
		return nil, err
	}
	return g.m.open(p, id, info)
}

// rings reports whether the user is asked before joining a call. As on the network, an emergency does not wait.
func (g *group) rings(level emergency.Level) bool {
	return g.m.settings.Profile.ManualAnswer && level != emergency.Emergency
}

func (g *group) tellEmergency(by string) {
	state := emergency.State{MES: g.m.inEmergency()}
	if g.alerting {
		state.MEA = emergency.MEAInitiated
	}
	switch s := g.call.session; {
	case s == nil || !s.established:
	case s.info.Priority == emergency.Emergency:
		state.MEG = emergency.MEGInProgress
	case s.info.Priority == emergency.ImminentPeril:
		state.MIG = emergency.MIGInProgress
	}
	g.m.signal(call.EmergencyChanged{Target: emergency.Target{ID: g.ID}, State: state, By: by})
}

// close is for a group that the user is no longer in.
func (g *group) close() {
	for _, s := range []*session{g.call.session, g.broadcast.session} {
		if s != nil {
			s.procedure.hangUp(0)
		}
	}
	g.call.reset()
	g.broadcast.reset()
	g.endAlert()
	for _, a := range slices.Clone(g.m.alerts) {
		if a.group == g {
			a.end("")
		}
	}
}
