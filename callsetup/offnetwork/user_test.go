package offnetwork

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

func TestCallWithFindsTheCallThatTheProfileMeans(t *testing.T) {
	s := newScript(t)
	s.settings.Groups = append(s.settings.Groups, Group{Group: call.Group{ID: "sip:other"}, Address: groupAddress})
	s.settings.Profile.EmergencyGroup = call.DefaultGroup{ID: "sip:g", Dedicated: true}
	s.do("configure EmergencyCallee=sip:b")
	s.handle(Act{Event: call.SelectGroup{Group: "sip:other"}})
	begin := func(command string) call.ID {
		s.do(command)
		return s.call
	}
	selected, broadcast, dedicated := begin("call Group=sip:other"), begin("receive Broadcast"), begin("receive Announcement")
	for _, c := range []struct {
		options call.Options
		want    call.ID
	}{
		{call.Options{}, selected},
		{call.Options{Group: "sip:g", Broadcast: true}, broadcast},
		{call.Options{Priority: emergency.Emergency}, dedicated},
		{call.Options{Kind: call.Private, Priority: emergency.Emergency}, begin("private")},
		{call.Options{Kind: call.Private}, 0},
		{call.Options{Kind: call.Private, Users: []string{"sip:c"}}, 0},
	} {
		if id, found := s.m.CallWith(c.options); id != c.want || found != (c.want != 0) {
			t.Errorf("%+v: got call %d, want %d", c.options, id, c.want)
		}
	}
}
