package participating_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

// Temporary groups of our group fire and the partner's.
const theirJoint, ourJoint = "sip:joint@far", "sip:joint"

func groups(to, from string) string {
	return uriElement("mcptt-request-uri", to) + uriElement("mcptt-calling-user-id", farUser) + uriElement("mcptt-calling-group-id", from)
}

var (
	// The partner's controlling function invites our group (TS 24.379 10.1.1.4.1.2).
	temporaryInvite = "INVITE sip:cf@host SIP/2.0" + farHeader + hostFocus + "\nRecv-Info: g.3gpp.mcptt-floor-request" + farSDP +
		farInfo("<session-type>prearranged</session-type>"+groups(fire, theirJoint))
	temporaryUpgrade = "INVITE sip:x@host SIP/2.0" + hostFocus + farSDP + farInfo(groups(fire, theirJoint)+indication("emergency-ind", true))

	// Its non-controlling function calls our temporary group (6.3.4.1.4), answers (6.3.4.2.2.2) and names its speaker (6.3.4.1.3).
	constituentInvite = "INVITE sip:cf@host SIP/2.0" + hostFocus + "\nSupported: timer" + farSDP +
		farInfo("<session-type>prearranged</session-type>"+groups(ourJoint, farGroup))
	constituentAccepts = farOK + "\nP-Asserted-Identity: <sip:cf@far>\nContact: <sip:conf-1@far>;" + tags + farSDP +
		farInfo(uriElement("mcptt-called-party-id", farGroup)+"<floor-state>floor-taken</floor-state>")
	constituentSpeaker = "INFO sip:x@host SIP/2.0\nInfo-Package: g.3gpp.mcptt-floor-request" +
		farInfo(uriElement("mcptt-request-uri", ourJoint)+uriElement("mcptt-calling-group-id", farGroup)) +
		"\n--part application/vnd.3gpp.mcptt-floor-request+xml\n" + `<?xml version="1.0"?>` + speakerXML
)

const speakerXML = `<mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0"><floor-type>dual</floor-type><ssrc>4000000000</ssrc>` +
	`<floor-priority>5</floor-priority><user-id>sip:z@far</user-id><track-info><queueing-capability>1</queueing-capability>` +
	`<participant-type>dispatcher</participant-type><floor-participant-reference>7</floor-participant-reference>` +
	`<floor-participant-reference>9</floor-participant-reference></track-info><floor-indicator>4096</floor-indicator></mcptt-floor-request>`

var speaker = floor.SpeakerHandedOver{Dual: true, Request: &floor.Request{
	SSRC: 4000000000, Priority: new(uint8(5)), UserID: farUser, Indicator: new(floor.IndicatorEmergency),
	TrackInfo: &floor.TrackInfo{Queueing: true, ParticipantType: "dispatcher", References: []uint32{7, 9}},
}}

// newJointRig leaves a as the only affiliated member of fire.
func newJointRig(t testing.TB, temporary string) *peerRig {
	r := newPeerRig(t)
	r.setGroup(directory.Group{ID: fire, Members: []directory.Member{{User: "sip:a"}, {User: "sip:b"}}})
	if temporary != "" {
		r.regroup(temporary)
	}
	return r
}

func (r *peerRig) setGroup(g directory.Group) {
	r.Helper()
	if err := r.dir.SetGroup(g); err != nil {
		r.Fatal(err)
	}
}

func (r *peerRig) regroup(id string) {
	r.setGroup(directory.Group{ID: id, Constituents: []string{fire, farGroup}})
}

func changed(group string) participating.Event {
	return participating.Control{Event: controlling.GroupChanged{Group: group}}
}

// toMedia checks what the last event has told the media plane of a call's floor.
func (r *peerRig) toMedia(want string) {
	r.Helper()
	var got []string
	for _, o := range r.last {
		controlled, _ := o.(participating.Controlled)
		switch o := controlled.Output.(type) {
		case controlling.StartMedia:
			got = append(got, fmt.Sprint("start, waiting ", o.Floor.AwaitConstituents))
		case controlling.Attach:
			for _, m := range o.Members {
				flags := map[bool]string{m.Controlling: " above", m.Floor.Member.Constituent: " below", false: ""}[true]
				got = append(got, "attach "+m.Client.User+flags+map[bool]string{true: " merging"}[m.Floor.Merging])
			}
		case controlling.Detach:
			got = append(got, "detach")
		case controlling.Prioritize:
			for _, ev := range o.Events {
				switch ev := ev.(type) {
				case floor.UpdateMember, floor.SetCallType:
				case floor.SetUrgency:
					got = append(got, fmt.Sprint(ev.Urgency, " ", ev.UserID))
				case floor.ConstituentSpeaker:
					got = append(got, fmt.Sprint(ev.Request, " dual ", ev.Dual))
				default:
					got = append(got, fmt.Sprintf("%T", ev))
				}
			}
		}
	}
	if got := strings.Join(got, "; "); got != want {
		r.Errorf("the media plane is told\n got: %s\nwant: %s", got, want)
	}
}

func TestNonControllingIsInvited(t *testing.T) {
	r := newJointRig(t, theirJoint)
	r.expect(r.far(temporaryInvite), "a INVITE; far 183")
	r.sent("!<required", uriElement("mcptt-calling-group-id", theirJoint), uriElement("associated-group-id", fire),
		uriElement("mcptt-calling-user-id", farUser), "isfocus", "!conf-1@far", "!198.51.100.7")
	r.expect(r.respond("a", 200, offer()), "far 200")
	r.sent("P-Asserted-Identity: <sip:cf@host>", "refresher=uac", "tdialog", uriElement("mcptt-called-party-id", fire), ">floor-idle<")
	r.toMedia("start, waiting false; attach " + theirJoint + " above; attach sip:a")

	r.expect(r.farIn(temporaryUpgrade), "a INVITE; far 200")
	r.sent(uriElement("mcptt-calling-group-id", theirJoint), indication("emergency-ind", true))
	r.expect(r.respond("a", 200, offer()), "")

	// Its own request for the floor waits until the controlling function knows of the emergency.
	asks := offer()
	asks.Data = []byte(strings.Replace(string(asks.Data), "mc_queueing", "mc_queueing;mc_implicit_request", 1))
	r.expect(r.inDialog("a", "INVITE", asks, info("emergency-ind=true")), "a 200; far INVITE")
	r.sent(uriElement("mcptt-request-uri", theirJoint), uriElement("mcptt-calling-user-id", "sip:a"))
	r.toMedia("emergency ")
	r.expect(r.farSays(hostAccepts), "")
	r.toMedia("floor.ImplicitRequest")

	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; far BYE; far closed")
	r.finish()
}

func TestNonControllingCallsTheTemporaryGroup(t *testing.T) {
	r := newJointRig(t, theirJoint)
	r.expect(r.request("b", "INVITE", offer(), info("session-type=prearranged mcptt-request-uri="+theirJoint)), "far INVITE; a INVITE")
	r.sentTo("sip:cf@far")
	r.sent("P-Asserted-Identity: <sip:cf@host>", "Supported: timer", uriElement("mcptt-request-uri", theirJoint),
		uriElement("mcptt-calling-group-id", fire), uriElement("mcptt-calling-user-id", "sip:b"), "!no-fork")
	r.expect(r.respond("a", 200, offer()), "")
	r.expect(r.farSays(hostAccepts), "b 200 148")
	r.toMedia("start, waiting false; attach " + theirJoint + " above; attach sip:b; attach sip:a")

	r.expect(r.farIn(farBye), "far 200; far closed")
	r.toMedia("detach")
	r.expect(r.after(time.Second), "b BYE; b closed; a BYE; a closed")

	// Refused, it hosts the call for its own members (10.1.1.5.5), and asks again.
	r.expect(r.request("b", "INVITE", offer(), info(groupCall)), "far INVITE; a INVITE")
	r.expect(r.farSays("SIP/2.0 404 Not Found"), "far closed")
	r.expect(r.respond("a", 200, offer()), "b 200 148")
	r.expect(r.after(time.Second), "far INVITE")
	r.expect(r.far(temporaryInvite), "far 486; far closed")
	r.finish()
}

func TestARunningCallMergesWithItsSpeaker(t *testing.T) {
	r := newJointRig(t, "")
	r.expect(r.request("b", "INVITE", offer(), info(groupCall)), "a INVITE")
	r.expect(r.respond("a", 200, offer()), "b 200")
	r.regroup(theirJoint)
	r.expect(changed(theirJoint), "")
	r.talkers = []controlling.ID{r.dialogs["b"]}
	r.expect(r.far(temporaryInvite), "far 200")
	r.sent(">floor-taken<")
	r.expect(participating.HandOver{Leg: r.dialogs["far"], Speakers: []floor.SpeakerHandedOver{speaker}}, "far INFO")
	r.sent("Info-Package: g.3gpp.mcptt-floor-request", "Content-Disposition: Info-Package", "application/vnd.3gpp.mcptt-floor-request+xml",
		speakerXML, uriElement("mcptt-request-uri", theirJoint), uriElement("mcptt-calling-group-id", fire))
	r.expect(r.farSays(farOK), "")
	r.toMedia("floor.MergeConfirmed")

	r.expect(r.farIn(farBye), "far 200; far closed")
	r.dir.RemoveGroup(theirJoint)
	r.expect(changed(theirJoint), "")
	r.expect(r.after(time.Minute), "")
	if calls := r.State(); len(calls) != 1 || len(calls[0].Participants) != 2 || calls[0].Temporary {
		t.Errorf("after the split: %+v", calls)
	}
	r.finish()
}

func TestControllingInvitesAConstituent(t *testing.T) {
	r := newJointRig(t, ourJoint)
	r.expect(r.request("a", "INVITE", offer(), info("session-type=prearranged mcptt-request-uri="+ourJoint)), "far INVITE")
	r.sentTo("sip:cf@far")
	r.sent("P-Asserted-Identity: <sip:cf@host>", "isfocus", "Recv-Info: g.3gpp.mcptt-floor-request",
		uriElement("mcptt-request-uri", farGroup), uriElement("mcptt-calling-group-id", ourJoint))
	r.expect(r.farSays(constituentAccepts), "a 200")
	r.toMedia("start, waiting true; attach sip:a; attach " + farGroup + " below merging")
	r.expect(r.farIn(constituentSpeaker, "<ssrc>4", "<ssrc>44"), "far 400")
	r.expect(r.farIn(constituentSpeaker, "Package: g.3gpp.mcptt-floor-request", "Package: other"), "far 469")
	r.expect(r.farIn(constituentSpeaker), "far 200")
	ordinary := *speaker.Request // no emergency has been granted
	ordinary.Indicator = nil
	r.toMedia(ordinary.String() + " dual true; floor.ConstituentsReady")

	r.expect(r.farIn(temporaryUpgrade, fire, ourJoint, theirJoint, farGroup), "far 200; a INVITE")
	r.sent(uriElement("mcptt-calling-user-id", farUser))
	r.toMedia("emergency " + farUser)
	r.finish()
}

func TestControllingTakesAConstituentsCall(t *testing.T) {
	r := newJointRig(t, ourJoint)
	r.expect(r.far(constituentInvite), "a INVITE; far 200")
	r.sent("Recv-Info: g.3gpp.mcptt-floor-request", uriElement("mcptt-calling-user-id", farUser),
		uriElement("mcptt-calling-group-id", ourJoint))
	r.expect(r.respond("a", 200, offer()), "")

	subscribe := "SUBSCRIBE " + r.contacts["far"] + " SIP/2.0" + farHeader + hostFocus + "\nEvent: conference" +
		farInfo(uriElement("mcptt-request-uri", ourJoint)+uriElement("mcptt-calling-group-id", farGroup))
	r.expect(r.far(subscribe), "far 200; far NOTIFY")
	r.sent(`entity="sip:a"`, `!entity="`+farGroup+`"`)
	r.finish()
}

func TestRequiredMembersOfAConstituent(t *testing.T) {
	required := `<required type="Normal"><mcpttBoolean>true</mcpttBoolean></required>`
	r := newJointRig(t, theirJoint)
	r.setGroup(directory.Group{ID: fire, Members: []directory.Member{{User: "sip:a", Required: true}, {User: "sip:b"}}})
	r.expect(r.far(temporaryInvite), "a INVITE; far 183")
	r.sent(required)
	r.expect(r.respond("a", 486), "a closed; far 480; far closed")
	r.expect(r.request("b", "INVITE", offer(), info(groupCall)), "far INVITE; a INVITE")
	r.sent(required)

	r = newJointRig(t, ourJoint)
	r.expect(r.request("b", "INVITE", offer(), info("session-type=prearranged mcptt-request-uri="+ourJoint)), "far INVITE; a INVITE")
	r.expect(r.farSays("SIP/2.0 183 Session Progress"+farInfo(required)), "")
	r.expect(r.respond("a", 200, offer()), "")
	r.expect(r.farSays(constituentAccepts), "b 200")
}

func TestTheFloorDoesNotWaitLongForASpeaker(t *testing.T) {
	r := newJointRig(t, ourJoint)
	r.expect(r.request("a", "INVITE", offer(), info("session-type=prearranged mcptt-request-uri="+ourJoint)), "far INVITE")
	r.expect(r.farSays(constituentAccepts), "a 200")
	r.expect(r.after(time.Second), "")
	r.toMedia("floor.ConstituentsReady")
}

func TestWhatAnotherGroupMayNotAsk(t *testing.T) {
	for _, c := range []struct {
		name, temporary, text string
		changes               []string
		want                  string
	}{
		{"a group that is not regrouped", "", temporaryInvite, nil, "403 128; far closed"},
		{"one that is not opened", theirJoint, temporaryInvite, []string{fire, "sip:closed"}, "403 128"},
		{"another temporary group", theirJoint, temporaryInvite, []string{theirJoint, "sip:more@far"}, "403 128; far closed"},
		{"a third system's", theirJoint, temporaryInvite, []string{theirJoint, "sip:joint@other"}, "403 100"},
		{"a forged identity", theirJoint, temporaryInvite, []string{"<sip:cf@far>", "<sip:cf@other>"}, "403 100"},
		{"a user of ours who is not opened", theirJoint, temporaryInvite, []string{farUser, "sip:x"}, "403 100"},
		{"no feature tag", theirJoint, temporaryInvite, []string{"Accept-Contact: *;+g.3gpp.mcptt;", "Subject: "}, "403"},
		{"another codec", theirJoint, temporaryInvite, []string{"AMR-WB/16000", "EVS/16000"}, "488; far closed"},
		{"no constituent", ourJoint, constituentInvite, []string{farGroup, "sip:more@far"}, "403 128"},
		{"our own constituent", ourJoint, constituentInvite, []string{farGroup, fire}, "403 100"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newJointRig(t, c.temporary)
			r.expect(r.far(c.text, c.changes...), "far "+c.want)
			r.finish()
		})
	}
	r := newJointRig(t, "")
	r.expect(r.request("b", "INVITE", offer(), info(groupCall+"emergency-ind=true")), "a INVITE")
	r.expect(r.respond("a", 200, offer()), "b 200")
	r.regroup(theirJoint)
	r.expect(r.far(temporaryInvite), "far 403 166; far closed")
}

func FuzzTemporaryGroup(f *testing.F) {
	f.Add([]byte{0, 2, 3, 4, 0x15, 6, 7, 8, 9, 10, 11, 12, 13, 14})
	f.Add([]byte{1, 0x12, 3, 0x14, 5, 0x16, 0x17, 0x28, 9, 0x1a, 0x1b, 12, 0x1d, 14})
	random := rand.NewChaCha8([32]byte{})
	for range 300 {
		steps := make([]byte, 60)
		_, _ = random.Read(steps)
		f.Add(steps)
	}
	f.Fuzz(func(t *testing.T, steps []byte) {
		if len(steps) == 0 {
			return
		}
		joint, invite, names := theirJoint, temporaryInvite, []string(nil)
		if steps[0]&1 == 1 {
			joint, invite, names = ourJoint, constituentInvite, []string{fire, ourJoint, theirJoint, farGroup}
		}
		r := newJointRig(t, joint)
		for _, step := range steps[1:] {
			pick := func(texts ...string) string { return texts[int(step>>4)%len(texts)] }
			name, asked := pick("a", "b"), pick("", "", "", "emergency-ind=true", "emergency-ind=false", "imminentperil-ind=true", "alert-ind=true")
			told := pick(indication("emergency-ind", false), indication("alert-ind", true), indication("alert-ind", false), "", "")
			switch step & 15 {
			case 0, 1:
				r.do(r.request(name, "INVITE", offer(), info("session-type=prearranged mcptt-request-uri="+pick(joint, joint, fire)+" "+asked)))
			case 2:
				r.do(r.far(invite))
			case 3, 15:
				r.do(r.respond(name, []int{200, 200, 200, 486, 408}[step>>4%5], offer()))
			case 4:
				r.do(r.farSays(pick(constituentAccepts, hostAccepts, hostAccepts, "SIP/2.0 503 Down", "SIP/2.0 403 No")))
			case 5:
				r.do(r.inDialog(name, "INVITE", offer(), info(asked)))
			case 6:
				r.do(r.farIn(pick(temporaryUpgrade, constituentSpeaker, farBye), names...))
			case 7:
				r.do(r.far("MESSAGE sip:cf@host SIP/2.0"+hostFocus+farInfo(groups(fire, theirJoint)+told), names...))
			case 8:
				r.do(r.inDialog(name, "BYE"))
			case 9:
				if r.dir.Group(joint) == nil {
					r.regroup(joint)
				} else {
					r.dir.RemoveGroup(joint)
				}
				r.do(changed(joint))
			case 10:
				r.do(participating.PeerChanged{Name: "far", Down: step&16 == 0})
			case 11:
				r.do(r.after(time.Duration(step>>4) * time.Second))
			case 12:
				r.do(participating.HandOver{Leg: r.dialogs["far"], Speakers: []floor.SpeakerHandedOver{speaker, {}}})
			case 13:
				r.do(r.request(name, "MESSAGE", info("mcptt-request-uri="+joint+" "+pick("alert-ind=true", "alert-ind=false", "emergency-ind=false"))))
			case 14:
				subscribe := r.request(name, "SUBSCRIBE|Event: conference")
				subscribe.Request.URI = r.contacts[name]
				r.do(subscribe)
			}
		}
		r.finish()
	})
}
