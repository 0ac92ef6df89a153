package call_test

import (
	"errors"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/config"
)

const temporary = "sip:incident@example.org"

func governed(t *testing.T) *rig {
	const yes = config.Allowed
	members := []config.Member{{URI: alice, Priority: new(uint8(7))}}
	rule := func(r config.GroupRights) []config.GroupRule {
		return []config.GroupRule{{If: config.Conditions{Member: true}, Rights: r}}
	}
	return newRig(t).do(call.Configure{
		Profile: call.ProfileOf(
			&config.InitialConfig{Timers: config.ParticipantTimers{T101: 3 * time.Second}},
			&config.UEConfig{MaxPrivateCalls: 1},
			&config.UserProfile{
				PrivateCalls:    []config.Entry{{URI: bob}},
				EmergencyCallee: &config.Callee{Entry: config.Entry{URI: carol}},
				EmergencyGroup:  &config.Entry{URI: fire, Info: config.DedicatedGroup},
				Rules: []config.UserRule{{Rights: config.UserRights{
					PrivateCall: yes, AutomaticCommencement: yes, EmergencyGroupCall: yes, EmergencyPrivateCall: yes, LocationWhenTalking: yes,
				}}},
			},
			&config.ServiceConfig{OnNetwork: &config.OnNetwork{EmergencyPriority: config.ResourcePriority{Namespace: "mcpttq", Priority: "12"}}}),
		Groups: call.GroupsOf(alice, []*config.Group{
			{URI: fire, Members: members, ProtectMedia: new(false), Rules: rule(config.GroupRights{StartCall: yes, EmergencyCall: yes}), Regrouped: []config.Regrouped{{TemporaryGroup: temporary, ProtectMedia: new(false)}}},
			{URI: police, InviteMembers: new(false), VoiceEncodings: []string{"EVS", "pcmu"}, ProtectMedia: new(true), Rules: rule(config.GroupRights{Join: yes, EmergencyCall: yes})},
			{URI: "sip:disabled@example.org", Disabled: true},
			{URI: "sip:others@example.org", Members: []config.Member{{URI: bob}}, Rules: rule(config.GroupRights{StartCall: yes})},
		}),
	})
}

func TestDocumentsShapeCalls(t *testing.T) {
	for _, c := range []struct {
		options call.Options
		wire    []string
	}{
		{call.Options{Group: fire, Talk: true}, []string{"mc_priority=7", `<here emergency="false"`}},
		{call.Options{Group: police}, []string{"session-type=chat", "RTP/SAVP 0 99"}},
		{call.Options{Group: temporary}, []string{"associated-group-id=" + fire}},
		{call.Options{Priority: emergency.Emergency}, []string{"mcptt-request-uri=" + fire, "Resource-Priority: mcpttq.12"}},
		{call.Options{Kind: call.Private, Priority: emergency.Emergency}, []string{"entry " + carol}},
	} {
		r := governed(t)
		r.place(c.options)
		r.wire(c.wire...)
	}
	r := governed(t)
	r.inCall(call.Options{Group: fire})
	if media := last[call.StartMedia](r); media.Priority != 7 || media.Timers.T101 != 3*time.Second {
		t.Errorf("%+v", media)
	}
}

func TestDocumentsBarCalls(t *testing.T) {
	for _, o := range []call.Options{
		{Group: "sip:disabled@example.org"}, {Group: "sip:others@example.org"},
		{Group: police, Priority: emergency.Emergency}, {Group: fire, Priority: emergency.ImminentPeril},
		{Kind: call.Private, Users: []string{carol}}, {Kind: call.Private, Users: []string{bob}, Commencement: call.Forced},
		{Kind: call.FirstToAnswer, Users: []string{bob}},
	} {
		if r := governed(t); !errors.Is(r.tryPlace(r.m.NewID(), o), call.ErrBarred) {
			t.Errorf("%+v was not barred", o)
		}
	}
	r := governed(t)
	r.inCall(call.Options{Kind: call.Private, Users: []string{bob}})
	r.receive(0, invite, plainOffer, privateInfo("private"))
	r.expect("486/124")
}

// TS 24.481 7.2.8.
func TestASilentGroupDocumentIsOfAProtectedChatGroup(t *testing.T) {
	services := []config.GroupService{{Enabler: "urn:urn-7:3gpp-service.ims.icsi.mcptt", Speech: true}}
	groups := call.GroupsOf(alice, []*config.Group{{URI: fire, Services: services, Regrouped: []config.Regrouped{{TemporaryGroup: temporary}}}})
	if len(groups) != 2 || !groups[0].Protected || !groups[0].Chat || !groups[1].Protected {
		t.Errorf("got %+v", groups)
	}
}

// TS 24.481 7.2.8.
func TestWithoutACSKNoCallIsPlacedThatDemandsProtectedFloorControl(t *testing.T) {
	on, off := new(true), new(false)
	for i, c := range []struct {
		media, floor *bool
		want         error
	}{{nil, nil, call.ErrNoCSK}, {off, on, call.ErrNoCSK}, {on, off, nil}, {off, nil, nil}} {
		for _, group := range []string{fire, temporary} {
			r := newRig(t)
			r.do(call.Configure{NoCSK: true, Groups: call.GroupsOf(alice, []*config.Group{{
				URI: fire, ProtectMedia: c.media, ProtectFloorControl: c.floor,
				Regrouped: []config.Regrouped{{TemporaryGroup: temporary, ProtectMedia: c.media, ProtectFloorControl: c.floor}},
			}})})
			if err := r.tryPlace(r.m.NewID(), call.Options{Group: group}); !errors.Is(err, c.want) {
				t.Errorf("%d, %s: got %v", i, group, err)
			}
		}
	}
}
