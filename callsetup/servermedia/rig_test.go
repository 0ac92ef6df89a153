package servermedia_test

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

const group = "sip:fire@example.org"

// A server is the participating function and the media machines, joined as docs/media.md says.
// It has one call at a time, and its clients are handsets that speak literal SDP and RTP.
type server struct {
	testing.TB
	now       time.Time
	rand      *rand.ChaCha8
	function  *participating.Function
	call      *servermedia.Call
	endpoints map[participating.ID]*servermedia.Endpoint // by dialog, and by leg
	owners    map[participating.ID]*handset              // of dialogs and requests
	handsets  []*handset
	drain     bool
	grantLead time.Duration
	bearers   *servermedia.Bearers
	multicast []servermedia.Send
	other     []servermedia.Output // neither Send nor Tell
}

type handset struct {
	*server
	header   callsetup.Header // of its INVITEs
	client   directory.Client
	host     netip.Addr // in its SDP
	sipHost  netip.Addr
	keys     servermedia.Keys
	protocol string
	dialog   participating.ID
	ports    participating.ID

	requests []participating.SendRequest
	response *callsetup.Response // the last
	inbox    []servermedia.Send
}

// newServer returns three handsets in the group.
func newServer(t testing.TB, g directory.Group) (a, b, c *handset) {
	t.Helper()
	s := &server{
		TB: t, now: time.Unix(1e9, 0), rand: rand.NewChaCha8([32]byte{}),
		endpoints: map[participating.ID]*servermedia.Endpoint{}, owners: map[participating.ID]*handset{},
	}
	var users []directory.User
	var clients []directory.Client
	for i, name := range []string{"a", "b", "c"} {
		h := &handset{server: s, client: directory.Client{User: "sip:" + name + "@example.org", ID: name}, protocol: "RTP/AVP"}
		h.host = netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)})
		h.sipHost = h.host
		if g.Protected {
			h.protocol = "RTP/SAVP"
		}
		s.handsets, clients = append(s.handsets, h), append(clients, h.client)
		users = append(users, directory.User{ID: h.client.User, Rights: directory.DispatcherRights()})
		g.Members = append(g.Members, directory.Member{User: h.client.User, Priority: 1})
	}
	g.ID, g.HangTime = group, time.Hour
	dir, err := directory.New(users, []directory.Group{g})
	s.must(err)
	s.function, err = participating.NewFunction(participating.Config{
		PSI: "sip:mcptt@example.org", OpenPorts: s.openPorts,
		Config: controlling.Config{
			Host: "example.org", Directory: dir, Rand: s.rand,
			Clients:      func(user string) []directory.Client { return []directory.Client{{User: user, ID: user[4:5]}} },
			Affiliates:   func(string) []directory.Client { return clients },
			IsAffiliated: func(directory.Client, string) bool { return true },
		},
	})
	s.must(err)
	return s.handsets[0], s.handsets[1], s.handsets[2]
}

func (s *server) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *server) handset(c directory.Client) *handset { return s.handsets[c.ID[0]-'a'] }

func (s *server) openPorts(req participating.PortRequest) (participating.Ports, error) {
	h := s.handset(req.Client)
	e, err := servermedia.NewEndpoint(servermedia.EndpointConfig{Dialog: req.Dialog, Keys: &h.keys, Host: h.sipHost, Drain: s.drain})
	s.endpoints[req.Dialog], s.owners[req.Dialog], h.ports = e, h, req.Dialog
	host := netip.MustParseAddr("192.0.2.99")
	return participating.Ports{Speech: netip.AddrPortFrom(host, 1000), Floor: netip.AddrPortFrom(host, 1002)}, err
}

func (s *server) signal(ev participating.Event) {
	s.Helper()
	outputs, err := s.function.Handle(s.now, ev)
	s.must(err)
	for _, output := range outputs {
		switch o := output.(type) {
		case participating.SendRequest:
			h := s.handset(o.Client)
			h.requests = append(h.requests, o)
		case participating.SendResponse:
			s.owners[o.ID].response = o.Response
		case participating.SetMedia:
			s.endpoints[o.Leg] = s.endpoints[o.Dialog]
			s.carryOut(s.endpoints[o.Dialog].Handle(s.now, servermedia.Signal{Output: o}))
		case participating.SendControl:
			s.carryOut(s.endpoints[o.Dialog].Handle(s.now, servermedia.Signal{Output: o}))
		case participating.Controlled:
			if start, ok := o.Output.(controlling.StartMedia); ok {
				s.call, err = servermedia.NewCall(servermedia.CallConfig{Start: start, Rand: s.rand, Bearers: s.bearers, GrantLead: s.grantLead})
				s.must(err)
			} else if s.call != nil {
				s.carryOut(s.call.Handle(s.now, servermedia.Control{Output: o.Output, Endpoints: s.endpoints}))
			}
		}
	}
}

func (s *server) carryOut(outputs []servermedia.Output, err error) {
	s.Helper()
	s.must(err)
	for _, output := range outputs {
		switch o := output.(type) {
		case servermedia.Send:
			if h := s.owners[o.Dialog]; h != nil {
				h.inbox = append(h.inbox, o)
			} else {
				s.multicast = append(s.multicast, o)
			}
		case servermedia.Tell:
			s.signal(o.Event)
		default:
			s.other = append(s.other, o)
		}
	}
}

// wait lets time pass for the call.
func (s *server) wait(d time.Duration) {
	end := s.now.Add(d)
	for at, running := s.call.Deadline(); running && !at.After(end); at, running = s.call.Deadline() {
		if at.After(s.now) {
			s.now = at
		}
		s.carryOut(s.call.Handle(s.now, servermedia.Tick{}))
	}
	s.now = end
}

// dropped returns the reasons for all that was dropped since the last time.
func (s *server) dropped() string {
	var reasons []string
	for _, o := range s.other {
		if d, ok := o.(servermedia.Dropped); ok {
			reasons = append(reasons, d.Reason.String())
		}
	}
	s.other = nil
	return strings.Join(reasons, ", ")
}

// sdp takes the formats of the m=audio line and then its attributes, with " | " between them.
func (h *handset) sdp(audio string) callsetup.Part {
	text := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %v\r\ns=-\r\nc=IN IP4 %[1]v\r\nt=0 0\r\nm=audio 4000 %s %s\r\n", h.host, h.protocol,
		strings.ReplaceAll(audio, " | ", "\r\na="))
	return callsetup.Part{ContentType: "application/sdp", Data: []byte(text + "m=application 4002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n")}
}

func callInfo(params string) callsetup.Part {
	return callsetup.Part{ContentType: "application/vnd.3gpp.mcptt-info+xml", Data: []byte(
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + "</mcptt-Params></mcpttinfo>")}
}

func (h *handset) invite(body ...callsetup.Part) {
	h.Helper()
	h.dialog, h.response = h.function.NewID(), nil
	h.owners[h.dialog] = h
	req := &callsetup.Request{Method: callsetup.MethodInvite, URI: "sip:mcptt@example.org", Header: h.header, Body: body}
	h.signal(participating.ReceiveRequest{ID: h.dialog, Client: h.client, Request: req})
}

// join starts or joins the call of a chat group.
func (h *handset) join(audio string) {
	h.Helper()
	h.invite(h.sdp(audio), callInfo("<session-type>chat</session-type><mcptt-request-uri>"+group+"</mcptt-request-uri>"))
}

func (h *handset) callGroup(audio string) {
	h.Helper()
	h.invite(h.sdp(audio), callInfo("<session-type>prearranged</session-type><mcptt-request-uri>"+group+"</mcptt-request-uri>"))
}

func (h *handset) callUser(callee *handset, audio string) {
	h.Helper()
	list, err := callsetup.RecipientList(callee.client.User)
	h.must(err)
	h.invite(h.sdp(audio), callInfo("<session-type>private</session-type>"), list)
}

// has checks that a body's SDP holds each text, or lacks one that starts with "!".
func (h *handset) has(body callsetup.Body, texts []string) {
	h.Helper()
	part, _ := body.Find("application/sdp")
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(string(part.Data), bare) == absent {
			h.Fatalf("%s wants %q in\n%s", h.client.ID, text, part.Data)
		}
	}
}

func (h *handset) answered(texts ...string) {
	h.Helper()
	if h.response == nil || h.response.Status != 200 {
		h.Fatalf("%s has the response %+v", h.client.ID, h.response)
	}
	h.has(h.response.Body, texts)
}

func (h *handset) refused(why string) {
	h.Helper()
	if h.response == nil || h.response.Status != 488 || !strings.Contains(h.response.Header.Get("Warning"), why) {
		h.Fatalf("%s has the response %+v, want 488 with %q", h.client.ID, h.response, why)
	}
}

func (h *handset) next(method callsetup.Method) participating.SendRequest {
	h.Helper()
	if len(h.requests) == 0 || h.requests[0].Request.Method != method {
		h.Fatalf("%s has no %s, but %+v", h.client.ID, method, h.requests)
	}
	o := h.requests[0]
	h.requests = h.requests[1:]
	return o
}

// answer checks the server's next offer, and answers it. With no audio it refuses.
func (h *handset) answer(audio string, offered ...string) {
	h.Helper()
	o := h.next(callsetup.MethodInvite)
	h.has(o.Request.Body, offered)
	res := &callsetup.Response{Status: 488}
	if audio != "" {
		res.Status, res.Body = 200, callsetup.Body{h.sdp(audio)}
	}
	h.signal(participating.ReceiveResponse{ID: o.ID, Response: res})
}

// settled checks that the server has nothing more to ask of anyone.
func (s *server) settled() {
	s.Helper()
	for _, h := range s.handsets {
		for _, o := range h.requests {
			s.Fatalf("%s has a request: %s %s", h.client.ID, o.Request.Method, o.Request.Body)
		}
	}
}

func octets(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func (h *handset) send(port servermedia.Port, data []byte) {
	h.Helper()
	h.sendFrom(netip.AddrPortFrom(h.host, 4000+uint16(port)), port, data)
}

func (h *handset) sendFrom(from netip.AddrPort, port servermedia.Port, data []byte) {
	h.Helper()
	h.carryOut(h.endpoints[h.ports].Handle(h.now, servermedia.Receive{Port: port, From: from, Data: data}))
}

// Floor Request and Floor Release with no fields (TS 24.380 8.2.4, 8.2.7).
const floorRequest, floorRelease = "80cc0002 00000001 4d435054", "84cc0002 00000001 4d435054"

func (h *handset) press()            { h.send(servermedia.FloorPort, octets(h, floorRequest)) }
func (h *handset) release()          { h.send(servermedia.FloorPort, octets(h, floorRelease)) }
func (h *handset) say(packet string) { h.send(servermedia.SpeechPort, octets(h, packet)) }

// take returns what has come to a port since the last time.
func (h *handset) take(port servermedia.Port) (sent []servermedia.Send) {
	h.inbox = slices.DeleteFunc(h.inbox, func(s servermedia.Send) bool {
		if s.Port == port {
			sent = append(sent, s)
		}
		return s.Port == port
	})
	return sent
}

func (h *handset) hears(packets ...string) {
	h.Helper()
	var got []string
	for _, s := range h.take(servermedia.SpeechPort) {
		got = append(got, hex.EncodeToString(s.Data))
	}
	if want := strings.ReplaceAll(strings.Join(packets, ","), " ", ""); strings.Join(got, ",") != want {
		h.Fatalf("%s hears\n%s, want\n%s", h.client.ID, strings.Join(got, ","), want)
	}
}
