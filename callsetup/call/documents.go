package call

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
)

// ProfileOf returns what the documents say about calls. Any of them may be nil.
func ProfileOf(initial *config.InitialConfig, ue *config.UEConfig, user *config.UserProfile, service *config.ServiceConfig) Profile {
	var p Profile
	if initial != nil {
		p.Timers.Floor = initial.Timers
	}
	if ue != nil {
		p.MaxGroupCalls, p.MaxPrivateCalls = int(ue.MaxGroupCalls), int(ue.MaxPrivateCalls)
	}
	if user != nil {
		p.takeUser(user)
	}
	if service != nil && service.OnNetwork != nil {
		n := service.OnNetwork
		p.Priorities = Priorities{priorityOf(n.NormalPriority), priorityOf(n.ImminentPerilPriority), priorityOf(n.EmergencyPriority)}
		if n.AdHoc == nil || !n.AdHoc.Supported { // TS 24.379 17.2.2.1.1
			p.Barred |= AdHocCalls
		}
	}
	return p
}

func priorityOf(p config.ResourcePriority) *callsetup.ResourcePriority {
	if parsed, err := callsetup.ParseResourcePriority(p.Namespace + "." + p.Priority); err == nil {
		return &parsed
	}
	return nil
}

// takeUser bars what the user may start unless the profile allows it (TS 24.484 8.3.2.7).
// What others start is barred only if denied, since the server has checked it.
func (p *Profile) takeUser(u *config.UserProfile) {
	r := u.Rights()
	p.Barred = unless(map[Action]config.Permission{
		PrivateCalls: r.PrivateCall, AutomaticCommencement: r.AutomaticCommencement, ManualCommencement: r.ManualCommencement,
		ForcedAnswer: r.ForceAutoAnswer, FirstToAnswerCalls: r.FirstToAnswer,
		RemoteAmbientListening: r.RemoteAmbientListening, LocalAmbientListening: r.LocalAmbientListening,
		EmergencyGroupCalls: r.EmergencyGroupCall, EmergencyPrivateCalls: r.EmergencyPrivateCall,
		ImminentPerilCalls: r.ImminentPerilCall, EmergencyAlerts: r.EmergencyAlert,
		CancelGroupEmergency: r.CancelGroupEmergency, CancelPrivateEmergency: r.CancelPrivateEmergency,
		CancelImminentPeril: r.CancelImminentPeril, CancelEmergencyAlerts: r.CancelEmergencyAlert,
		CallBackRequests: r.CallBack, CancelCallBacks: r.CancelCallBack,
		RemoteGroupCalls: r.RemoteGroupCall, RemotePrivateCalls: r.RemotePrivateCall,
		AdHocCalls: r.AdHocCall, ChangingParticipants: r.ModifyAdHocCall,
		EmergencyAdHocCalls: r.EmergencyAdHocCall, ImminentPerilAdHocCalls: r.ImminentPerilAdHocCall,
		TransferringCalls: r.Transfer, ForwardingCalls: r.ManualForwarding,
		GroupCalls:            config.Permit(u.Enabled == nil || *u.Enabled),
		RemoteGroupChanges:    config.Permit(len(u.RemoteGroupSelection) > 0),
		ReceivingPrivateCalls: config.Permit(r.ReceivePrivateCall != config.Denied),
	})
	p.RemoteSelectionTargets = urisOf(u.RemoteGroupSelection)
	if r.Transfer == config.Allowed && r.TransferToAnyone != config.Allowed {
		p.TransferTargets = urisOf(slices.Concat(u.TransferUsers, u.TransferAliases))
	}
	if r.PrivateCallToAnyone != config.Allowed {
		p.Callees = urisOf(u.PrivateCalls)
	}
	if r.PrivateCallFromAnyone != config.Allowed && len(u.IncomingPrivateCalls) > 0 {
		p.Callers = urisOf(u.IncomingPrivateCalls)
	}
	p.EmergencyGroup, p.ImminentPerilGroup = defaultOf(u.EmergencyGroup), defaultOf(u.ImminentPerilGroup)
	p.AlertGroup = defaultOf(u.AlertGroup)
	if u.EmergencyCallee != nil {
		p.EmergencyCallee, p.OnlyEmergencyCallee = u.EmergencyCallee.Entry.URI, u.EmergencyCallee.Entry.Info == config.UsePreconfigured
	}
	if u.PrivateAlert != nil && u.PrivateAlert.Info == config.UsePreconfigured {
		p.AlertCallee = u.PrivateAlert.URI
	}
	if n := int(u.MaxGroupCalls); n > 0 {
		p.MaxGroupCalls = min(n, cmp.Or(p.MaxGroupCalls, n))
	}
	p.LocationWhenTalking = r.LocationWhenTalking == config.Allowed
	p.ClearPrivateCalls = r.PrivateMediaProtection == config.Denied
}

// unless returns the actions that are not allowed.
func unless(permissions map[Action]config.Permission) (barred Action) {
	for action, permission := range permissions {
		if permission != config.Allowed {
			barred |= action
		}
	}
	return barred
}

// urisOf never returns nil, which would mean anyone.
func urisOf(entries []config.Entry) []string {
	uris := make([]string, len(entries))
	for i, e := range entries {
		uris[i] = e.URI
	}
	return uris
}

func defaultOf(e *config.Entry) DefaultGroup {
	if e == nil {
		return DefaultGroup{}
	}
	return DefaultGroup{ID: e.URI, Dedicated: e.Info == config.DedicatedGroup}
}

// GroupsOf returns what group documents say about a user's calls, with the temporary
// groups that they are part of. A group is Protected unless its document says that it is not
// (TS 24.481 7.2.8).
func GroupsOf(user string, documents []*config.Group) []Group {
	groups := make([]Group, len(documents))
	places := make(map[string]int, len(documents))
	for i, d := range documents {
		groups[i], places[d.URI] = groupOf(user, d), i
	}
	for i, d := range documents {
		for _, r := range d.Regrouped {
			if _, known := places[r.TemporaryGroup]; !known {
				places[r.TemporaryGroup] = len(groups)
				g := Group{ID: r.TemporaryGroup, Codec: groups[i].Codec, FloorPriority: groups[i].FloorPriority}
				g.Protected, g.ProtectedFloor = protections(r.ProtectMedia, r.ProtectFloorControl)
				groups = append(groups, g)
			}
			temporary := &groups[places[r.TemporaryGroup]]
			temporary.Associated = cmp.Or(temporary.Associated, d.URI)
		}
		if d.Temporary == nil {
			continue
		}
		for _, constituent := range d.Temporary.Constituents {
			if _, known := places[constituent]; known {
				groups[i].Associated = cmp.Or(groups[i].Associated, constituent)
			}
		}
	}
	return groups
}

// protections takes an absent element for true, but for floor control beside speech in the
// clear: that is how earlier servers of ours describe a group that needs no keys.
func protections(protectMedia, protectFloor *bool) (speech, floor bool) {
	speech = protectMedia == nil || *protectMedia
	return speech, *cmp.Or(protectFloor, &speech)
}

func groupOf(user string, d *config.Group) Group {
	g := Group{ID: d.URI, AudioCutIn: isTrue(d.AudioCutIn)}
	g.Protected, g.ProtectedFloor = protections(d.ProtectMedia, d.ProtectFloorControl)
	// Chat is the default of an MCPTT group document, which is one that names the service.
	g.Chat = (d.InviteMembers != nil || d.PoCInviteMembers != nil || len(d.Services) > 0) && !d.Prearranged()
	known := func(name string) bool {
		return strings.EqualFold(name, AMRWB.String()) || strings.EqualFold(name, PCMU.String())
	}
	if i := slices.IndexFunc(d.VoiceEncodings, known); i >= 0 && strings.EqualFold(d.VoiceEncodings[i], PCMU.String()) {
		g.Codec = PCMU
	}
	if len(d.Members) == 0 { // it was fetched without its members, which only one of them may
		withUser := *d
		withUser.Members = []config.Member{{URI: user}}
		d = &withUser
	}
	if member, _ := d.Member(user); member.Priority != nil {
		g.FloorPriority = *member.Priority
	}
	switch {
	case d.Disabled || isTrue(d.PreconfiguredUseOnly):
		g.Barred = GroupCalls | EmergencyGroupCalls | ImminentPerilCalls | EmergencyAlerts | RemoteGroupCalls | RemoteGroupChanges
	case len(d.Rules) > 0:
		r := d.Rights(user)
		g.Barred = unless(map[Action]config.Permission{
			GroupCalls:          max(r.StartCall, r.Join), // only the server knows whether the call runs
			EmergencyGroupCalls: r.EmergencyCall, ImminentPerilCalls: r.ImminentPerilCall,
			EmergencyAlerts: r.EmergencyAlert, WatchingParticipants: r.ConferenceState,
		})
	}
	return g
}
