package offnetwork

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/monp"
)

// The radio under test is sip:a. The others are scripted from the text.
var (
	epoch        = time.Unix(1_800_000_000, 0)
	ownAddress   = netip.MustParseAddr("10.0.0.1")
	peerAddress  = netip.MustParseAddr("10.0.0.2")
	groupAddress = netip.MustParseAddr("239.1.1.1")
)

func peerSDP(address string, port int, format, more string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 10.0.0.2\r\ns=-\r\nc=IN IP4 %s\r\nt=0 0\r\n%sm=audio %d RTP/AVP 97\r\ni=speech\r\n"+
		"a=rtpmap:97 %s\r\nm=application %d udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n", address, more, port, format, port+2)
}

var descriptions = map[string]string{
	"group":     peerSDP("239.1.1.1/255", 5000, "AMR-WB/16000", ""),
	"moved":     peerSDP("239.1.1.1/255", 6000, "AMR-WB/16000", ""),
	"private":   peerSDP("10.0.0.2", 5000, "AMR-WB/16000", ""),
	"opus":      peerSDP("10.0.0.2", 5000, "opus/48000", ""),
	"elsewhere": peerSDP("10.9.9.9", 5000, "AMR-WB/16000", ""),
	"lowport":   peerSDP("239.1.1.1/255", 53, "AMR-WB/16000", ""),
	"keyed":     peerSDP("10.0.0.2", 5000, "AMR-WB/16000", "a=key-mgmt:mikey Z29vZA==\r\n"),
	"forged":    peerSDP("10.0.0.2", 5000, "AMR-WB/16000", "a=key-mgmt:mikey YmFk\r\n"),
}

// wordKeys opens the I_MESSAGE that is the word "good".
type wordKeys struct{}

func (wordKeys) Seal(time.Time, call.ID, string) ([]byte, error) { return []byte("good"), nil }

func (wordKeys) Open(_ time.Time, _ call.ID, message []byte, peers []string) (string, error) {
	if string(message) != "good" {
		return "", errors.New("bad signature")
	}
	return peers[0], nil
}

// A script plays commands to one radio, and writes down what it does.
type script struct {
	t        testing.TB
	m        *Machine
	settings Configure
	now      time.Time
	call     call.ID // the newest
	posted   mcdata.ID
	ports    int              // open
	waiting  map[call.ID]bool // for a call.Completed
	lines    []string
	played   func(clause, from, to string)
}

func newScript(t testing.TB) *script {
	s := &script{t: t}
	s.do("new")
	return s
}

func (s *script) reset(args []string) {
	opened := uint16(4000)
	m, err := NewMachine(Config{User: "sip:a", Address: ownAddress, Rand: rand.NewChaCha8([32]byte{}), Keys: wordKeys{},
		OpenPorts: func() (call.Ports, error) {
			opened, s.ports = 4000+(opened+4)%4000, s.ports+1
			return portsFrom(ownAddress, opened), nil
		}})
	if err != nil {
		s.t.Fatal(err)
	}
	s.m, s.now, s.ports, s.waiting = m, epoch, 0, map[call.ID]bool{}
	s.settings = Configure{Groups: []Group{{Group: call.Group{ID: "sip:g"}, Address: groupAddress, Queueing: true}}}
	s.configure(args)
}

func (s *script) configure(args []string) {
	s.fill(args, &s.settings, &s.settings.Profile, &s.settings.Groups[0], &s.settings.Service)
	s.handle(s.settings)
}

// fill sets fields by Name=value, each in the first struct that has it. A time is in seconds since the start.
func (s *script) fill(args []string, targets ...any) {
	for _, arg := range args {
		name, text, _ := strings.Cut(arg, "=")
		var field reflect.Value
		for _, target := range targets {
			if !field.IsValid() {
				field = reflect.ValueOf(target).Elem().FieldByName(name)
			}
		}
		if !field.IsValid() {
			s.t.Fatalf("no field %s", name)
		}
		n, _ := strconv.ParseInt(text, 0, 64)
		switch p := field.Addr().Interface().(type) {
		case *bool:
			*p = true
		case *string:
			*p = cmp.Or(descriptions[text], text)
		case *[]string:
			*p = []string{text}
		case *time.Time:
			*p = epoch.Add(time.Duration(n) * time.Second)
		case *time.Duration:
			*p, _ = time.ParseDuration(text)
		case *netip.Addr:
			*p = netip.MustParseAddr(text)
		case *int:
			*p = int(n)
		default:
			field.SetUint(uint64(n))
		}
	}
}

// message returns one of sip:b's, with values that fit the call in hand.
func (s *script) message(name string) monp.Message {
	id, originator := uint16(500), "sip:b"
	if stored := s.m.groups[0].call.stored; stored.Originator != "" {
		id, originator = stored.CallID, stored.Originator
	}
	h := monp.PrivateCallRinging{CallID: 500, Caller: "sip:b", Callee: "sip:a"}
	if p := s.m.peer("sip:b"); p != nil {
		h = *p.short()
	}
	end := monp.GroupCallEmergencyEnd{CallID: id, Changed: s.now, ChangedBy: "sip:b", Group: "sip:g", Originator: originator}
	return map[string]monp.Message{
		"Probe": &monp.GroupCallProbe{Group: "sip:g"},
		"Announcement": &monp.GroupCallAnnouncement{CallID: 500, CallType: monp.BasicGroupCall, Refresh: 10 * time.Second, Started: epoch,
			Changed: epoch, Group: "sip:g", SDP: descriptions["group"], Originator: "sip:b", ChangedBy: "sip:b"},
		"GroupAccept":  &monp.GroupCallAccept{CallID: id, CallType: monp.BasicGroupCall, Group: "sip:g", Sender: "sip:b"},
		"EmergencyEnd": &end, "PerilEnd": new(monp.GroupCallImminentPerilEnd(end)),
		"Broadcast": &monp.GroupCallBroadcast{
			CallID: 500, CallType: monp.BroadcastGroupCall, Originator: "sip:b", Group: "sip:g", SDP: descriptions["group"]},
		"BroadcastEnd": &monp.GroupCallBroadcastEnd{CallID: 500, Group: "sip:g", Originator: "sip:b"},
		"Setup": &monp.PrivateCallSetupRequest{
			CallID: h.CallID, CallType: monp.PrivateCall, Caller: "sip:b", Callee: "sip:a", SDP: descriptions["private"]},
		"Accept":  &monp.PrivateCallAccept{CallID: h.CallID, Caller: h.Caller, Callee: h.Callee, SDP: descriptions["private"]},
		"Reject":  &monp.PrivateCallReject{CallID: h.CallID, Caller: h.Caller, Callee: h.Callee},
		"Ringing": &h, "AcceptAck": new(monp.PrivateCallAcceptAck(h)),
		"Release": new(monp.PrivateCallRelease(h)), "ReleaseAck": new(monp.PrivateCallReleaseAck(h)),
		"Cancel": new(monp.PrivateCallEmergencyCancel(h)), "CancelAck": new(monp.PrivateCallEmergencyCancelAck(h)),
		"Alert":       &monp.GroupEmergencyAlert{Group: "sip:g", Originator: "sip:b", Organization: "Fire"},
		"AlertCancel": &monp.GroupEmergencyAlertCancel{Group: "sip:g", Originator: "sip:b", Sender: "sip:b"},
	}[name]
}

func (s *script) datagram(name string, args []string) Receive {
	d := Receive{From: peerAddress, To: groupAddress}
	message := s.message(name)
	if message == nil {
		var data mcdata.Message = &mcdata.OffNetworkNotification{Disposition: mcdata.Delivered, Message: s.posted, Sender: "sip:b"}
		if name == "Data" {
			data = &mcdata.OffNetworkMessage{Message: mcdata.ID{1}, Sender: "sip:b", Recipient: "sip:a", Payloads: mcdata.Text("hi").Payloads}
		}
		s.fill(args, data, &d)
		inner, _ := data.MarshalBinary()
		message, args = &monp.DataCarrier{Message: inner}, nil
	}
	s.fill(args, message, &d)
	var err error
	if d.Data, err = monp.Append(nil, message); err != nil {
		s.t.Fatal(err)
	}
	return d
}

func (s *script) do(command string) {
	words := strings.Fields(command)
	args := words[1:]
	switch words[0] {
	case "new":
		s.reset(args)
	case "configure":
		s.configure(args)
	case "given":
		before := len(s.lines)
		for part := range strings.SplitSeq(strings.TrimPrefix(command, "given"), ";") {
			s.do(part)
		}
		s.lines = s.lines[:before]
	case "receive":
		s.handle(s.datagram(args[0], args[1:]))
	case "wait":
		d, _ := time.ParseDuration(args[0])
		s.wait(d)
	case "media":
		s.handle(MediaHeard{Call: s.call})
	case "post":
		msg := shortdata.Message{Payloads: mcdata.Text("hi").Payloads}
		s.fill(args, &msg)
		s.handle(ActOnData{Event: shortdata.Post{Message: msg}})
	case "read":
		s.handle(ActOnData{Event: shortdata.MarkRead{From: "sip:b", Message: mcdata.ID{1}}})
	default:
		id := s.m.NewID()
		s.waiting[id] = true
		if !s.handle(Act{Event: s.action(id, words[0], args)}) || words[0] == "accept" || words[0] == "decline" {
			delete(s.waiting, id)
		}
	}
}

func (s *script) action(id call.ID, verb string, args []string) call.Event {
	var o call.Options
	s.fill(args, &o)
	group, private := o, o
	group.Group, private.Kind, private.Users = cmp.Or(o.Group, "sip:g"), call.Private, []string{"sip:b"}
	return map[string]call.Event{
		"call": call.Place{Call: id, Options: group}, "private": call.Place{Call: id, Options: private},
		"accept": call.Accept{Call: s.call}, "decline": call.Decline{Call: s.call}, "hangup": call.Hangup{Call: s.call, Result: id},
		"upgrade":   call.UpgradeCall{Call: s.call, Result: id, Upgrade: call.Upgrade{Priority: o.Priority, Alert: o.Alert, Talk: o.Talk}},
		"downgrade": call.DowngradeCall{Call: s.call, Result: id, Downgrade: call.Downgrade{Alert: o.Alert}},
		"alert":     call.Alert{Result: id, Group: "sip:g"}, "unalert": call.CancelAlert{Result: id},
	}[verb]
}

func (s *script) wait(d time.Duration) {
	end := s.now.Add(d)
	for at, ok := s.m.Deadline(); ok && !at.After(end); at, ok = s.m.Deadline() {
		s.now = at
		s.lines = append(s.lines, "at "+at.Sub(epoch).Round(time.Millisecond).String())
		s.handle(Tick{})
	}
	s.now = end
}

// state names that of the machine which a clause is about.
func (s *script) state(clause string) string {
	g, p := s.m.groups[0], cmp.Or(s.m.peer("sip:b"), &private{state: 255})
	switch about := func(prefix string) bool { return strings.HasPrefix(clause, prefix) }; {
	case about("10.2.2"):
		return fmt.Sprint("S", g.call.state+1)
	case about("10.2.3") && g.call.state == partOfCall:
		return [...]string{"T2", "T3", "T1"}[g.call.level()]
	case about("10.2.3"):
		return "T0"
	case about("10.3"):
		return fmt.Sprint("B", g.broadcast.state+1)
	case about("11.2.2"):
		return fmt.Sprint("P", p.state+1)
	case about("11.2.3") && p.state == inPrivateCall:
		return fmt.Sprint("Q", 1+int(p.info.Priority/emergency.Emergency))
	case about("11.2.3"):
		return "Q0"
	case about("12.2") && g.alerting:
		return "E2"
	case about("12.2"):
		return "E1"
	}
	return "-"
}

func (s *script) handle(ev Event) (ok bool) {
	before := map[string]string{}
	for _, machine := range []string{"10.2.2", "10.2.3", "10.3.2", "11.2.2", "11.2.3", "12.2.3", "24.282"} {
		if len(s.m.groups) > 0 {
			before[machine] = s.state(machine)
		}
	}
	var clauses []string
	s.m.trace = func(clause string) { clauses = append(clauses, clause) }
	out, err := s.m.Handle(s.now, ev)
	for _, clause := range clauses {
		from, to := before[clause[:6]], s.state(clause)
		s.lines = append(s.lines, strings.Replace(fmt.Sprintf("[%s] %s > %s", clause, from, to), " - > -", "", 1))
		if s.played != nil {
			s.played(clause, from, to)
		}
	}
	for _, o := range out {
		if line := s.show(o); line != "" {
			s.lines = append(s.lines, line)
		}
	}
	if err != nil {
		s.lines = append(s.lines, "error: "+err.Error())
	}
	return err == nil
}

func (s *script) show(o Output) string {
	switch o := o.(type) {
	case Send:
		var message any
		message, err := monp.Parse(o.Data)
		if carrier, ok := message.(*monp.DataCarrier); ok {
			message, err = mcdata.ParseMessage(carrier.Message)
		}
		if err != nil {
			s.t.Fatal(err)
		}
		return fmt.Sprint("send to ", o.To, " ", describe(message))
	case Dropped:
		return "dropped: " + o.Err.Error()
	case DataSignal:
		if posted, ok := o.Output.(shortdata.Posted); ok {
			s.posted = posted.Message.ID
		}
		return describe(o.Output)
	}
	switch o := o.(Signal).Output.(type) {
	case call.Started:
		s.call = o.Call
		return describe(o)
	case call.Completed:
		if !s.waiting[o.ID] {
			s.t.Errorf("a result that nobody waits for: %v", o)
		}
		delete(s.waiting, o.ID)
		return describe(o)
	case call.ReleasePorts:
		s.ports--
		return ""
	case call.Established:
		return "Established"
	case call.Changed:
		return fmt.Sprintf("Changed to %v by %s", o.Info.Priority, cmp.Or(o.By, "nobody"))
	case call.ConfigureMedia:
		return fmt.Sprintf("media at %v, floor %d, type %d", o.Media.Speech, o.Media.Floor.Port(), o.Media.Codec.PayloadType)
	default:
		return describe(o)
	}
}

var unshown = regexp.MustCompile(`^(_|Call|ID|Ports|Direct|FloorControl|Conversation|Payloads|Target)$`)

// describe gives a value's type, and the fields that are set.
func describe(value any) string {
	v := reflect.Indirect(reflect.ValueOf(value))
	return v.Type().Name() + fields(v)
}

func fields(v reflect.Value) (text string) {
	for i := range v.NumField() {
		name, field := v.Type().Field(i).Name, v.Field(i)
		if unshown.MatchString(name) || field.IsZero() {
			continue
		}
		switch x := field.Interface().(type) {
		case bool:
			text += " " + name
		case time.Time:
			text += fmt.Sprintf(" %s=%d", name, x.Unix()-epoch.Unix())
		case mcdata.ID:
		default:
			if field.Kind() == reflect.Struct {
				text += fields(field)
			} else if name != "SDP" {
				text += fmt.Sprintf(" %s=%v", name, x)
			}
		}
	}
	return text
}
